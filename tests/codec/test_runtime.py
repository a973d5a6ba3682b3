"""The runtime against the torch network that defines it, and inside other people's programs."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import onnx
import pytest
import skimage.data
import torch
from PIL import Image

import collage
from collage import CollageError
from collage.codec.format.entropy import SymbolWriter
from collage.codec.model import colour
from collage.codec.model.layout import COARSE, FINE
from collage.codec.model.resampling import MAGNIFIER_UNIT
from collage.codec.model.rounding import TRADE_OFF
from collage.codec.model.shipped import DEFAULT, SHIPPED
from collage.codec.model.steps import Steps
from collage.codec.network import saving
from collage.codec.network.quantiser import Quantiser, Targets
from collage.codec.runtime import graph, scaling, store
from collage.codec.runtime.stream import write_code
from collage.codec.runtime.workers import Workers
from collage.support.model_files import read_model, write_model
from tests.helpers import ROOT

WIDTH = 480
HEIGHT = 352
SCENE = skimage.data.coffee()[:HEIGHT, :WIDTH]
AXES = colour.axes((0, 0, 0))


def batch(array):
    return torch.tensor(array[None], dtype=torch.float32)


def scene_in(steps):
    planes = np.einsum("ac,yxc->ayx", AXES, SCENE / 255 - 0.5)
    return planes.astype(np.float32) / steps.size


class RecordingWriter(SymbolWriter):
    """Keeps the tables and symbols of each stripe, and leaves out the base."""

    def __init__(self, coders):
        super().__init__(coders)
        self.stripes = []

    def write_planes(self, planes):
        pass

    def write(self, runs, symbols):
        self.stripes.append(np.stack([runs.indexes, symbols.ravel()]))


class RecordingQuantiser(Quantiser):
    """The network's quantiser on the runtime's targets. It keeps each pass's tables and symbols."""

    def __init__(self, targets, level, network):
        super().__init__(Targets(*map(batch, targets)), level, network.tables, TRADE_OFF)
        self.passes = []

    def __call__(self, current):
        latents, magnitudes = super().__call__(current)
        symbols = latents if current.means is None else latents - current.means
        self.passes.append(np.stack([current.indexes.round().ravel(), symbols.ravel()]))
        return latents, magnitudes


@pytest.mark.parametrize(
    ("name", "index", "perceptual"),
    [(None, 300, False), (None, 1900, True), (None, 2800, False), ("aerial-1", 1900, False)],
)
def test_symbols_and_tables_are_the_networks_bit_for_bit_and_pixels_to_one_level(
    name, index, perceptual, monkeypatch
):
    # So that even this small scene is cut into several stripes and strips.
    monkeypatch.setattr("collage.codec.runtime.context.STRIPE_CELLS", 500)
    monkeypatch.setattr("collage.codec.runtime.post_filter._CELLS_PER_TASK", 500)
    steps = Steps.flat(index, WIDTH, HEIGHT)
    if perceptual:
        offsets = np.random.default_rng(0).integers(-8, 9, steps.offsets.shape)
        steps = Steps(index, offsets, tilts=(7, 11))
    planes = scene_in(steps)

    model = store.open_model(name)
    writer = RecordingWriter(model.coders)
    with Workers(2) as workers:
        plan = model.analyse(planes, steps, workers)
        code = write_code(model, writer, plan.base, [plan.coarse, plan.fine], steps, False, workers)
        decoded = model.synthesise(code, steps, workers)

    network, _ = saving.load(model.file)
    if name == "aerial-1":
        network.post_filter.steps = 60  # the runtime iterates its collage until it converges
    settings = network.settings([steps])
    network_plan = network.analyse(batch(planes), settings)
    for ours, theirs in zip(plan.fine, network_plan.fine, strict=True):
        np.testing.assert_allclose(ours, theirs[0], atol=2e-3)

    coarse = RecordingQuantiser(plan.coarse, COARSE, network)
    fine = RecordingQuantiser(plan.fine, FINE, network)
    network_code = network.code(batch(plan.base), settings, coarse, fine)
    passes = coarse.passes + fine.passes
    assert len(writer.stripes) > len(passes) == 20
    assert np.array_equal(np.hstack(writer.stripes), np.hstack(passes))
    for ours, theirs in zip(code, network_code, strict=True):
        assert np.array_equal(ours, theirs[0])

    difference = decoded - network.synthesise(network_code, settings)[0].numpy()
    difference_in_levels = 255 * steps.size * np.einsum("ac,ayx->cyx", AXES, difference)
    assert np.abs(difference_in_levels).max() < 1


def test_the_magnifier_is_the_networks_to_one_level():
    model = store.open_model()
    steps = Steps.flat(1920, WIDTH, HEIGHT)
    planes = steps.size * scene_in(steps)[:, :96, :128]
    with Workers(1) as workers:
        ours = scaling._doubled(planes / MAGNIFIER_UNIT, model.magnifier, (0.0, 1), workers)
    _, magnifier = saving.load(model.file)
    theirs = magnifier.magnify(batch(planes), coarseness=torch.zeros(1), octave=1)
    assert 255 * np.abs(ours * MAGNIFIER_UNIT - theirs[0].numpy()).max() < 1


@pytest.mark.parametrize("name", ["open-2", "aerial-1"])
def test_without_self_reference_only_luma_changes(name):
    model = store.open_model(name)
    steps = Steps.flat(1900, 128, 96)
    with Workers(1) as workers:
        plan = model.analyse(scene_in(steps)[:, :96, :128], steps, workers)
        levels = [plan.coarse, plan.fine]
        code = write_code(
            model, SymbolWriter(model.coders), plan.base, levels, steps, False, workers
        )
        without = model.without_self_reference().synthesise(code, steps, workers)
        usual = model.synthesise(code, steps, workers)
    assert not np.array_equal(without[0], usual[0])
    assert np.array_equal(without[1:], usual[1:])


def test_aerial_1_can_refine_its_code(photo):
    def error_at(effort):
        data = collage.encode(photo, model="aerial-1", bpp=1, effort=effort)
        return np.square(np.asarray(collage.decode(data), float) - np.asarray(photo)).mean()

    assert error_at(effort=3) < error_at(effort=1)


def test_the_graphs_are_valid_onnx(monkeypatch, photo):
    graphs = []

    class RecordingProgram(graph.Program):
        def __init__(self, model, *arguments):
            super().__init__(model, *arguments)
            graphs.append(model)

    monkeypatch.setattr(graph, "Program", RecordingProgram)
    store._load_cached.cache_clear()  # or the models would have built their graphs already
    for name in ("open-2", "aerial-1"):
        collage.decode(collage.encode(photo, model=name))

    assert len(graphs) >= 6
    for data in graphs:
        model = onnx.shape_inference.infer_shapes(onnx.load_from_string(data), strict_mode=True)
        onnx.checker.check_model(model)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"tune": "perceptual"}])
def test_the_bytes_and_pixels_are_the_same_at_any_thread_count(options):
    image = np.tile(SCENE, (1, 3, 1))
    files = {collage.encode(image, threads=threads, **options) for threads in (1, 2, 5)}
    assert len(files) == 1
    data = files.pop()
    assert collage.decode(data, threads=1).tobytes() == collage.decode(data, threads=3).tobytes()


def test_several_threads_may_use_it_at_once(photo):
    def round_trip(effort):
        return collage.decode(collage.encode(photo, effort=effort)).tobytes()

    expected = [round_trip(1), round_trip(2)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(round_trip, [1, 2, 1, 2])) == 2 * expected


ENCODE_AND_FORK = """
import multiprocessing, os
import numpy as np, PIL.Image, torch
import collage

def global_state():
    random_state = torch.get_rng_state().tolist()
    return torch.get_num_threads(), torch.get_default_dtype(), random_state, dict(os.environ)

torch.set_num_threads(2)
torch.set_default_dtype(torch.float64)
torch.ones(999, 999).sum()  # starts OpenMP's threads
image = np.random.default_rng(0).integers(256, size=(200, 200, 3), dtype=np.uint8)

before = global_state()
data = collage.encode(image, effort=2)
assert global_state() == before
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(collage.encode, [image], {"effort": 2}).get(60) == data
"""


@pytest.mark.slow
@pytest.mark.skipif(
    "fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork"
)
def test_it_changes_no_setting_and_survives_a_fork():
    environment = os.environ | {"OMP_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", ENCODE_AND_FORK], cwd=ROOT, env=environment, check=True)


WITHOUT_HEAVY_IMPORTS = """
import sys
for name in "torch scipy skimage einops onnx imagecodecs rasterio threadpoolctl".split():
    sys.modules[name] = None
import collage.cli, PIL.Image

PIL.Image.open("a.png").save("b.clg", tune="perceptual")
PIL.Image.open("b.clg").load()

model_flag = sys.argv[1:]
for command in (
    "encode a.png -o a.clg",
    "decode a.clg -o b.png --scale 2",
    "encode a.png -o c.clg --effort 2",
):
    sys.argv = ["collage", *command.split(), *model_flag]
    try:
        collage.cli.main()
    except SystemExit as stop:
        print("status:", stop.code)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", ["open-2", ROOT / "tests/stored/0.2.0/codec.safetensors"], ids=["shipped", "own"]
)
def test_it_works_where_torch_cannot_be_imported(tmp_path, photo, model):
    photo.save(tmp_path / "a.png")
    command = [sys.executable, "-c", WITHOUT_HEAVY_IMPORTS, "--model", model]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    lines = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).splitlines()

    statuses = [line.removeprefix("status: ") for line in lines if line.startswith("status")]
    encoded, decoded, refined = statuses
    assert encoded == decoded == "0"
    assert "needs torch" in refined
    assert Image.open(tmp_path / "b.png").size == (300, 220)


def drop_a_tensor(tensors):
    del tensors[max(name for name in tensors if name.endswith("out.bias"))]


def change_a_shape(tensors):
    name = max(name for name in tensors if name.endswith("merge.bias"))
    tensors[name] = np.zeros(3, np.float16)


def raise_the_counts(tensors):
    tensors["tables.counts"] = tensors["tables.counts"] + 1


@pytest.mark.parametrize(
    "original", [DEFAULT, SHIPPED / "aerial-1.safetensors"], ids=lambda path: path.stem
)
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (drop_a_tensor, "damaged"),
        (change_a_shape, "damaged"),
        (raise_the_counts, "probability tables"),
    ],
)
def test_a_model_file_that_does_not_fit_is_refused(tmp_path, photo, original, damage, cause):
    with read_model(original, original.read_bytes(), "codec", 2) as stored:
        damage(stored.tensors)
    write_model(tmp_path / "a.safetensors", "codec", stored)
    with pytest.raises(CollageError, match=cause):
        collage.encode(photo, model=tmp_path / "a.safetensors")
