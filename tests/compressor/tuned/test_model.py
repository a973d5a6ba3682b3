from dataclasses import replace

import numpy as np
import pytest
import torch

from collage import CollageError
from collage.compressor.network import to_signed
from collage.compressor.tiles import join, split
from collage.compressor.tuned.network import Code
from collage.compressor.tuned.network.level import range_vectors
from collage.compressor.tuned.network.training import fit_code, train_attention
from collage.compressor.tuned.packing import HEADER
from collage.evaluation.metrics import bpp, psnr
from collage.training import Run, Schedule
from tests.helpers.compressors import CROPS, DESIGN, as_tuned_compressor


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    torch.manual_seed(0)
    fitted = fit_code(CROPS, 1.0, DESIGN)
    network, _ = train_attention(fitted, 4, CROPS, Schedule(5, 8, 0.05), Run())
    return as_tuned_compressor(network, tmp_path_factory.mktemp("tuned"))


def test_a_levels_errors_are_those_of_what_it_paints(model):
    tiles = to_signed(CROPS[::20])
    for level in model.levels:
        symbols, errors = level(tiles)
        painted = level.term(symbols)(1)
        true_errors = range_vectors(painted - tiles, level.ranges).square().sum(2)
        torch.testing.assert_close(errors, true_errors, atol=2e-3, rtol=1e-3)
        assert (symbols < 2 ** torch.tensor(level.widths)).all()


@pytest.mark.parametrize("size", [(1, 1), (16, 16), (150, 110)])
def test_the_bytes_alone_give_the_fixed_point_of_the_encoders_collage(model, photo, size):
    image = photo.resize(size)
    data = model.encode(image)
    code, _ = model.read(data)
    symbols, _ = model(to_signed(split(image, 16)))
    collage, _ = model.collage(Code(code.tree, symbols))
    expected = join(collage.decode().image, 16, size)
    assert np.abs(np.asarray(model.decode(data), int) - np.asarray(expected)).max() <= 1

    padding = len(data) - HEADER.size - model.bits(code.tree) / 8
    assert 0 <= padding < 5
    assert model.decode(data, scale=3).size == (3 * size[0], 3 * size[1])

    damages = {"truncated": data[:-1], "too many": data + b"0", "header": b"\xff" * 8 + data}
    for cause, damaged in damages.items():
        with pytest.raises(CollageError, match=cause):
            model.decode(damaged)


def test_it_keeps_to_its_rate_and_each_change_helps(model, photo, tmp_path):
    image = photo.crop((0, 0, 144, 96))
    assert 0.97 < bpp(model.encode(image), image) <= 1

    def on_a_grid(bit_widths):
        design = replace(DESIGN, range_size=8, depth=0, bit_widths=bit_widths)
        return as_tuned_compressor(fit_code(CROPS, 1.0, design), tmp_path)

    one_width = on_a_grid(bit_widths=False)
    own_widths = on_a_grid(bit_widths=True)
    assert len(set(one_width.levels[0].widths)) == 1
    assert len(set(own_widths.levels[0].widths)) > 1

    scores = [psnr(image, one.decode(one.encode(image))) for one in (one_width, own_widths, model)]
    assert scores == sorted(scores)
