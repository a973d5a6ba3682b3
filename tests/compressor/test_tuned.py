from dataclasses import replace

import numpy as np
import pytest
import skimage.data
import torch
from PIL import Image

from collage import CollageError
from collage.compressor.network import to_signed
from collage.compressor.tiles import join, split
from collage.compressor.tuned.model import TunedCompressor
from collage.compressor.tuned.network import Code, cells
from collage.compressor.tuned.training import Design, fit_code, lloyd, train_attention
from collage.datasets.synthetic import attractors, text
from collage.evaluation.metrics import bpp, psnr
from collage.training import Run, Schedule

DESIGN = Design(range_size=16, depth=2, learned_domains=12, bit_widths=True)
CROPS = split(skimage.data.astronaut()[:320], 16)


def saved(network, folder):
    network.save(folder / "model")
    return TunedCompressor.load(folder / "model")


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    torch.manual_seed(0)
    network, _ = train_attention(
        fit_code(CROPS, 1.0, DESIGN), 4, CROPS, Schedule(5, 8, 0.05), Run()
    )
    return saved(network, tmp_path_factory.mktemp("tuned"))


def test_lloyds_codebooks_of_a_normal_variable_are_those_of_max_1960():
    values = torch.distributions.Normal(0, 1).icdf((torch.arange(20_000) + 0.5) / 20_000)[None]
    assert lloyd(values, 2)[0][0].tolist() == pytest.approx(
        [-1.510, -0.4528, 0.4528, 1.510], abs=0.005
    )
    errors = [lloyd(values, width)[1].item() for width in (1, 2, 3, 5)]
    assert errors == pytest.approx([0.3634, 0.1175, 0.03454, 0.002499], rel=0.03)


def test_a_levels_errors_are_those_of_what_it_paints(model):
    tiles = to_signed(CROPS[::20])
    for level in model.levels:
        symbols, errors = level(tiles)
        painted = cells(level.term(symbols)(1) - tiles, level.ranges).square().sum(2)
        torch.testing.assert_close(errors, painted, atol=2e-3, rtol=1e-3)
        assert (symbols < 2 ** torch.tensor(level.widths)).all()


@pytest.mark.parametrize("size", [(1, 1), (16, 16), (150, 110)])
def test_the_bytes_alone_give_the_fixed_point_of_the_encoders_collage(model, photo, size):
    data = model.encode(image := photo.resize(size))
    tree, symbols = model.read(data)[0].tree, model(to_signed(split(image, 16)))[0]
    expected = join(model.collage(Code(tree, symbols))[0].decode().image, 16, size)
    assert np.abs(np.asarray(model.decode(data), int) - np.asarray(expected)).max() <= 1
    assert 0 <= len(data) - 8 - model.bits(tree) / 8 < 5
    assert model.decode(data, scale=3).size == (3 * size[0], 3 * size[1])
    for damaged, cause in (
        (data[:-1], "truncated"),
        (data + b"0", "too many"),
        (b"\xff" * 8 + data, "header"),
    ):
        with pytest.raises(CollageError, match=cause):
            model.decode(damaged)


def test_it_keeps_to_its_rate_and_each_change_helps(model, photo, tmp_path):
    image, grid = photo.crop((0, 0, 144, 96)), replace(DESIGN, range_size=8, depth=0)
    assert 0.97 < bpp(model.encode(image), image) <= 1
    plainer = [
        saved(fit_code(CROPS, 1.0, one), tmp_path)
        for one in (replace(grid, bit_widths=False), grid)
    ]
    assert [len(set(one.config["widths"][0])) > 1 for one in plainer] == [False, True]
    scores = [psnr(image, one.decode(one.encode(image))) for one in (*plainer, model)]
    assert scores == sorted(scores)


def test_attention_costs_no_bits_and_finds_the_self_similarity_of_attractors(tmp_path):
    crops, image = (
        torch.from_numpy(attractors(400, 16, 0)),
        Image.fromarray(np.vstack(attractors(40, 16, 1))),
    )
    code = fit_code(crops, 1.0, DESIGN)
    without, with_ = (
        saved(one, tmp_path)
        for one in (code, train_attention(code, 8, crops, Schedule(60, 16, 0.03), Run())[0])
    )
    assert (data := with_.encode(image)) == without.encode(image)
    assert psnr(image, with_.decode(data)) > psnr(image, without.decode(data)) + 0.3


def test_the_controls_are_what_they_say():
    images = attractors(5, 40, 0).astype(float)
    halved = images.reshape(5, 20, 2, 20, 2, 3).mean((2, 4))
    for quarter, whole in zip(images[:, 20:, :20, 1], halved[..., 1], strict=True):
        assert abs(np.corrcoef(quarter.ravel(), whole.ravel())[0, 1]) > 0.99
    pages = text(20, 40, 0)
    assert pages.shape == (20, 40, 40, 3) and 0.03 < (pages < 128).mean() < 0.3
    assert np.array_equal(pages, text(20, 40, 0)) and not np.array_equal(pages, text(20, 40, 1))
