import numpy as np
import pytest
import torch

from collage import CollageError
from collage.compressor import Compressor
from collage.compressor.network import to_signed
from collage.compressor.packing import to_bytes
from collage.compressor.training import train_compressor
from collage.evaluation.metrics import psnr
from collage.nn import Code
from collage.training import Run, Schedule
from tests.helpers.compressors import untrained_compressor

SMALL_CELLS = {"range_size": 10, "domain_size": 20, "domain_stride": 10, "patch_size": 5}
VARIANTS = [
    {},
    {"self_reference": False},
    {"shared_maps": True, "learned_domains": 0},
    {"rotations": True, **SMALL_CELLS},
]


@pytest.mark.parametrize("size", [(1, 1), (40, 40), (93, 41)])
@pytest.mark.parametrize("changes", VARIANTS)
def test_a_saved_model_decodes_any_size_from_bytes_alone(tmp_path, photo, size, changes):
    model = untrained_compressor(**changes, digits=4)
    image = photo.resize(size)
    data = model.encode(image)
    model.save(tmp_path / "model")
    loaded = Compressor.load(tmp_path / "model")

    code = model(to_signed(model.split(image)))
    unquantised = model.join(model.collage(code).decode().image, size)
    assert np.abs(np.asarray(loaded.decode(data), int) - np.asarray(unquantised)).max() <= 1
    assert loaded.decode(data, scale=3).size == (3 * size[0], 3 * size[1])
    with pytest.raises(CollageError, match="truncated"):
        loaded.decode(data[:-1])


def test_bytes_that_are_no_contraction_are_refused():
    weights = torch.full((1, 3, 4, 4), 1500)
    data = to_bytes(Code(weights, torch.zeros(1, 3, 4, dtype=torch.long)), (40, 40))
    with pytest.raises(CollageError, match="not a contraction"):
        untrained_compressor().decode(data)


def test_without_self_reference_one_more_learned_domain_takes_its_place(photo):
    model = untrained_compressor(self_reference=False, learned_domains=4)
    code, _ = model.read(model.encode(photo))
    collage = model.collage(code)
    assert model.weights_shape == untrained_compressor().weights_shape
    assert torch.equal(collage.decode().image, collage.constant(1))


@pytest.mark.slow
def test_training_beats_the_ranges_means(photo):
    model = untrained_compressor()
    image = photo.resize((160, 120))
    train_compressor(model, model.split(image), 3, 1e-4, Schedule(200, 12, 3e-3), Run())
    means = image.reduce(20).resize(image.size, 0)
    assert psnr(image, model.decode(model.encode(image))) > psnr(image, means) + 1
