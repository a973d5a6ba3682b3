import numpy as np
import pytest
import torch

from collage import CollageError
from collage.compressor import Compressor
from collage.compressor.accounting import account, amortised_bpp_u, total_bpp
from collage.compressor.network import Code, to_signed
from collage.compressor.packing import HEADER, from_bytes, quantise, to_bytes
from collage.compressor.training import train_compressor
from collage.evaluation.metrics import psnr
from collage.operator import premultiply
from collage.training import Run, Schedule


def compressor(**changes):
    geometry = {
        "tile_size": 40,
        "range_size": 20,
        "domain_size": 40,
        "domain_stride": 40,
        "patch_size": 20,
    }
    rest = {
        "rotations": False,
        "shared_maps": False,
        "learned_domains": 3,
        "digits": 3,
        "gain": 30.0,
    }
    return Compressor(
        **{**geometry, **rest, "mixer": {"width": 16, "blocks": 4, "kernel": 3}, **changes}
    )


def test_the_appendixs_table():
    bpp_u = amortised_bpp_u(20, 10 * 1200 * 1200)
    assert bpp_u == pytest.approx(8.9e-4, abs=5e-6)
    assert total_bpp(4, 1, 3, 6.6e-3, 6.3e-3, bpp_u) == pytest.approx(0.134, abs=6e-4)
    assert total_bpp(4, 1, 10, 6.5e-3, 5.9e-3, bpp_u) == pytest.approx(0.319, abs=6e-4)


@pytest.mark.parametrize("shared_maps", [False, True])
def test_the_accounting_adds_up_to_the_real_bytes(photo, shared_maps):
    model = compressor(shared_maps=shared_maps)
    data = model.encode(photo.resize((160, 80)))
    row = account(model, [data])
    assert (row["total"] - 3 * row["bpp_u"]) * 160 * 80 * 3 / 8 == pytest.approx(
        len(data) - HEADER.size
    )


def test_bytes_hold_the_code_at_the_narrowest_widths():
    code = Code(
        torch.tensor([-128, 127, 0, 5]).view(1, 1, 1, 4), torch.tensor([128, 0, -1]).view(1, 3, 1)
    )
    data = to_bytes(code, (7, 9))
    read, size = from_bytes(data, 40, (1, 1, 4), (3, 1))
    assert (size, HEADER.unpack_from(data)[2:], len(data)) == ((7, 9), (8, 9), HEADER.size + 4 + 4)
    assert all(map(torch.equal, read, code))


def test_the_coarsest_quantisation_keeps_the_contraction():
    weights = premultiply(torch.randn(500, 1, 1, 6), torch.full((500, 1, 1, 6), 50.0))
    assert quantise(Code(weights, torch.zeros(1)), 1, 6).weights.abs().sum(3).max() < 10


@pytest.mark.parametrize("size", [(1, 1), (40, 40), (93, 41)])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"self_reference": False},
        {"shared_maps": True, "learned_domains": 0},
        {
            "rotations": True,
            "range_size": 10,
            "domain_size": 20,
            "domain_stride": 10,
            "patch_size": 5,
        },
    ],
)
def test_a_saved_model_decodes_any_size_from_bytes_alone(tmp_path, photo, size, changes):
    model, image = compressor(**changes, digits=4), photo.resize(size)
    model.save(tmp_path / "model")
    data, loaded = model.encode(image), Compressor.load(tmp_path / "model")
    unquantised = model.join(
        model.collage(model(to_signed(model.split(image)))).decode().image, size
    )
    assert np.abs(np.asarray(loaded.decode(data), int) - np.asarray(unquantised)).max() <= 1
    assert loaded.decode(data, scale=3).size == (3 * size[0], 3 * size[1])
    with pytest.raises(CollageError, match="truncated"):
        loaded.decode(data[:-1])


def test_without_self_reference_one_more_learned_domain_takes_its_place(photo):
    model = compressor(self_reference=False, learned_domains=4)
    collage = model.collage(model.read(model.encode(photo))[0])
    assert model.weights_shape == compressor().weights_shape
    assert torch.equal(collage.decode().image, collage.constant(1))


@pytest.mark.slow
def test_training_beats_the_ranges_means(photo):
    model, image = compressor(), photo.resize((160, 120))
    train_compressor(model, model.split(image), 3, 1e-4, Schedule(200, 12, 3e-3), Run())
    means = image.reduce(20).resize(image.size, 0)
    assert psnr(image, model.decode(model.encode(image))) > psnr(image, means) + 1
