"""The runtime against the torch network that defines it, and as a guest in other people's programs."""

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
from collage.codec.format.entropy import Writer
from collage.codec.model import colour
from collage.codec.model.layout import COARSE, FINE
from collage.codec.model.resampling import MAGNIFIER_UNIT
from collage.codec.model.rounding import TRADE_OFF
from collage.codec.model.steps import Steps
from collage.codec.network import saving
from collage.codec.network.quantiser import Quantiser, Targets
from collage.codec.runtime import graph, scaling, store
from collage.codec.runtime.model import Model
from collage.codec.runtime.stream import write_code
from collage.codec.runtime.workers import Workers
from collage.support.model_files import Stored, read_model, write_model
from tests.helpers import ROOT

SCENE = skimage.data.coffee()[:352, :480]


def batch(array):
    return torch.tensor(array[None], dtype=torch.float32)


def planes_in(steps):
    return (
        np.einsum("ac,yxc->ayx", colour.axes((0, 0, 0)), SCENE / 255 - 0.5).astype(np.float32)
        / steps.size
    )


class Recorder(Writer):
    def __init__(self, coders):
        super().__init__(coders)
        self.written = []

    def write_planes(self, planes):
        pass

    def write(self, runs, symbols):
        self.written.append(np.stack([runs.indexes, symbols.ravel()]))


@pytest.mark.parametrize(
    ("name", "index", "tuned"),
    [(None, 300, False), (None, 1900, True), (None, 2800, False), ("aerial-1", 1900, False)],
)
def test_symbols_and_tables_are_the_networks_bit_for_bit_and_pixels_to_one_level(
    name, index, tuned, monkeypatch
):
    monkeypatch.setattr("collage.codec.runtime.context.BAND_CELLS", 500)
    monkeypatch.setattr("collage.codec.runtime.post_filter.BAND_CELLS", 500)
    offsets = np.random.default_rng(0).integers(-8, 9, (11, 15))
    steps = Steps(index, offsets, (7, 11)) if tuned else Steps.flat(index, 480, 352)
    model, planes, passes = store.open_model(name), planes_in(steps), []
    with Workers(2) as workers:
        plan, recorder = model.analyse(planes, steps, workers), Recorder(model.coders)
        code = write_code(model, recorder, plan.base, plan[1:], steps, False, workers)
        pixels = model.synthesise(code, steps, workers)

    network, _ = saving.load(model.file)
    network.post_filter.steps, settings = 60, network.settings([steps])
    for ours, theirs in zip(plan.fine, network.analyse(batch(planes), settings).fine, strict=True):
        np.testing.assert_allclose(ours, theirs[0], atol=2e-3)

    def recorded(targets, level):
        quantiser = Quantiser(Targets(*map(batch, targets)), level, network.tables, TRADE_OFF)

        def code_pass(now):
            latents, magnitudes = quantiser(now)
            symbols = latents if now.means is None else latents - now.means
            passes.append(np.stack([now.indexes.round().ravel(), symbols.ravel()]))
            return latents, magnitudes

        return code_pass

    expected = network.code(
        batch(plan.base), settings, recorded(plan.coarse, COARSE), recorded(plan.fine, FINE)
    )
    assert len(recorder.written) > len(passes) == 20
    assert np.array_equal(np.hstack(recorder.written), np.hstack(passes))
    assert all(np.array_equal(ours, theirs[0]) for ours, theirs in zip(code, expected, strict=True))
    misses = np.einsum(
        "ac,ayx->cyx",
        colour.axes((0, 0, 0)),
        pixels - network.synthesise(expected, settings)[0].numpy(),
    )
    assert 255 * steps.size * np.abs(misses).max() < 1


def test_the_magnifier_is_the_networks_to_one_level():
    model, planes = store.open_model(), planes_in(steps := Steps.flat(1920, 480, 352))[:, :96, :128]
    with Workers(1) as workers:
        ours = scaling._doubled(
            planes * steps.size / MAGNIFIER_UNIT, model.magnifier, (0.0, 1), workers
        )
    theirs = saving.load(model.file)[1].magnify(batch(planes * steps.size), torch.zeros(1), 1)
    assert 255 * np.abs(ours * MAGNIFIER_UNIT - theirs[0].numpy()).max() < 1


def test_the_graphs_are_valid_onnx(monkeypatch, photo):
    built, program = [], graph.Program
    monkeypatch.setattr(
        graph, "Program", lambda data, *rest: built.append(data) or program(data, *rest)
    )
    for name in (None, "aerial-1"):
        fresh = Model(store.open_model(name).file)
        monkeypatch.setattr(store, "_load", lambda *_, fresh=fresh: fresh)
        collage.decode(collage.encode(photo))
        monkeypatch.setattr(store, "_load", lambda path, _: Model(store.ModelFile.read(path)))
    assert len(built) >= 6
    for data in built:
        onnx.checker.check_model(
            onnx.shape_inference.infer_shapes(onnx.load_from_string(data), strict_mode=True)
        )


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"tune": "perceptual"}])
def test_the_bytes_and_pixels_are_the_same_at_any_thread_count(options):
    image = np.tile(SCENE, (1, 3, 1))
    files = {collage.encode(image, threads=threads, **options) for threads in (1, 2, 5)}
    assert len(files) == 1
    assert len({collage.decode(*files, threads=threads).tobytes() for threads in (1, 3)}) == 1


def test_threads_and_forked_pools_may_use_it_at_once(photo):
    def trip(effort):
        return collage.decode(collage.encode(photo, effort=effort)).tobytes()

    expected = [trip(1), trip(2)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(trip, [1, 2, 1, 2])) == 2 * expected


FORK = """
import multiprocessing, numpy as np, torch, collage, PIL.Image, os
def state():
    return torch.get_num_threads(), torch.get_default_dtype(), torch.get_rng_state().tolist(), dict(os.environ)
torch.set_num_threads(2)
torch.set_default_dtype(torch.float64)
torch.ones(999, 999).sum()
image, before = np.random.default_rng(0).integers(256, size=(200, 200, 3), dtype=np.uint8), state()
data = collage.encode(image, effort=2)
assert state() == before
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(collage.encode, [image], {"effort": 2}).get(60) == data
"""


@pytest.mark.slow
@pytest.mark.skipif(
    "fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork"
)
def test_it_changes_no_setting_and_survives_a_fork():
    subprocess.run(
        [sys.executable, "-c", FORK],
        cwd=ROOT,
        env=os.environ | {"OMP_NUM_THREADS": "2"},
        check=True,
    )


LIGHT = """
import sys
for name in ("torch", "scipy", "skimage", "einops", "onnx", "imagecodecs", "rasterio", "threadpoolctl"):
    sys.modules[name] = None
import collage.cli, PIL.Image
PIL.Image.open("a.png").save("b.clg", tune="perceptual")
PIL.Image.open("b.clg").load()
for words in ("encode a.png -o a.clg", "decode a.clg -o b.png --scale 2", "encode a.png -o c.clg --effort 2"):
    sys.argv = ["collage", *words.split(), *sys.argv[-2:]]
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
    command, environment = (
        [sys.executable, "-c", LIGHT, "--model", model],
        os.environ | {"PYTHONPATH": str(ROOT)},
    )
    lines = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).splitlines()
    statuses = [line.removeprefix("status: ") for line in lines if line.startswith("status")]
    assert statuses[:2] == ["0", "0"] and "needs torch" in statuses[2]
    assert Image.open(tmp_path / "b.png").size == (300, 220)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda tensors: tensors.pop("fine.refiner.out.bias"), "damaged"),
        (
            lambda tensors: tensors.update({"post_filter.merge.bias": np.zeros(3, np.float16)}),
            "damaged",
        ),
        (
            lambda tensors: tensors.update({"tables.counts": tensors["tables.counts"] + 1}),
            "probability tables",
        ),
    ],
)
def test_a_model_file_that_does_not_fit_is_refused(tmp_path, photo, change, cause):
    with read_model(store.DEFAULT, store.DEFAULT.read_bytes(), "codec", 2) as (
        version,
        config,
        tensors,
    ):
        change(tensors)
    write_model(tmp_path / "a.safetensors", "codec", Stored(version, config, tensors))
    with pytest.raises(CollageError, match=cause):
        collage.encode(photo, model=tmp_path / "a.safetensors")
