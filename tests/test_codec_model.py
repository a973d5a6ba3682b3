"""The codec's parts, each against plain arithmetic."""

import numpy as np
import pytest
import torch
import torch.nn.functional as F
from hypothesis import given
from hypothesis import strategies as st

from collage.codec import colour, entropy, store, tables
from collage.codec.context import LIMIT, UNIT, Checkerboard, Layer
from collage.codec.lapped import LappedDomains
from collage.codec.magnify import magnify
from collage.codec.model import CodecModel
from collage.codec.training import attempt, train_codec
from collage.images.tensors import to_tensor
from collage.training import Run, Schedule


@pytest.mark.parametrize("size", [4, 8])
def test_the_patches_rebuild_any_image_up_to_its_edges(size):
    domains, image = LappedDomains(size, learned=False), torch.rand(2, 3, size, 3 * size)
    torch.testing.assert_close(domains.paint(*domains.analyse(image)), image, atol=1e-3, rtol=0)


def test_painting_is_a_transposed_convolution():
    domains, weights = store.open_model().network.fine_domains, torch.randn(1, 192, 4, 5)
    expected = F.conv_transpose2d(weights, domains.patches(1).reshape(192, 1, 16, 16), stride=8, groups=3)
    ordered = weights[:, domains.order]
    painted = domains.paint(ordered[:, :3], ordered[:, 3:].permute(0, 2, 3, 1))
    torch.testing.assert_close(painted[..., 4:-4, 4:-4], expected[..., 8:-8, 8:-8])


def test_every_layer_of_the_shipped_context_model_equals_integer_arithmetic_at_its_worst():
    layers = [layer for layer in store.open_model().network.modules() if isinstance(layer, Layer)]
    assert len(layers) == 84
    for layer in layers:
        peak = int(LIMIT * UNIT)
        inputs = torch.cat([layer.weight.sign() * (peak - 1), torch.randint(-peak, peak + 1, (20, layer.in_features))])
        output = layer(inputs / UNIT)
        weights, bias = ((part.double() * 2**16).long() for part in layer.rounded)
        exact = inputs.long() @ weights.T + bias * UNIT
        assert torch.equal(output.double() * UNIT, (exact.double() / 2**16).round())
        assert (weights / 2**16 - layer.weight).abs().max() < 0.01


def test_the_checkerboard_knows_its_neighbours():
    grid, board = torch.arange(1.0, 7).view(1, 2, 3, 1), Checkerboard((1, 2, 3), torch.device("cpu"))
    black, white = board.split(grid)
    assert board.around(1, black).tolist() == [[0, 1, 3, 5], [1, 0, 5, 0], [3, 5, 0, 0]]
    assert torch.equal(board.join([black, white]), grid)


@given(st.integers(0, 2**32 - 1), st.integers(0, 300))
def test_any_symbols_under_any_tables_come_back(seed, count):
    rng, coders = np.random.default_rng(seed), store.open_model().coders
    base = rng.integers(-entropy.MAX_BASE, entropy.MAX_BASE + 1, (3, 2, 3), dtype=np.int32)
    chosen = rng.integers(tables.COUNT, size=count, dtype=np.uint8)
    symbols = rng.integers(-tables.MAX_SYMBOL, tables.MAX_SYMBOL + 1, count, dtype=np.int32) >> rng.integers(
        16, size=count, dtype=np.int32
    )
    writer = entropy.Writer(coders)
    writer.write_base(base)
    writer.write_pass(chosen, symbols)
    reader, read = entropy.Reader(coders, writer.finish()), np.zeros(count, int)
    assert np.array_equal(reader.read_base(2, 3), base)
    np.put(read, *reader.read_pass(chosen))
    reader.finish()
    assert np.array_equal(read, symbols)


def test_the_colour_axes_follow_a_tint():
    tint = torch.tensor([0.8, 0.5, 0.1])
    image = torch.rand(1, 1, 30, 30) * tint.view(3, 1, 1)
    turn = colour.best_turn(image[0], stride=1)
    torch.testing.assert_close(colour.axes(turn)[0], tint / tint.norm(), atol=0.01, rtol=0)
    torch.testing.assert_close(colour.to_rgb(colour.to_planes(image, turn), turn), image)


@pytest.mark.parametrize("scale", [2, 5])
def test_magnifying_keeps_each_pixels_mean_and_restores_a_wave(scale):
    wave = torch.sin(torch.arange(40 * scale) / scale * 0.9).expand(1, 1, 3 * scale, -1)
    small = F.avg_pool2d(wave, scale)
    torch.testing.assert_close(F.avg_pool2d(magnify(small, scale), scale), small)
    assert (magnify(small, scale) - wave)[..., 5 * scale : -5 * scale].abs().max() < 0.02


def test_the_picture_is_its_collages_fixed_point(photo):
    model, notch = store.open_model().network, torch.tensor([2400])
    planes = colour.to_planes(to_tensor(photo.resize((128, 96))), (0, 0, 0))
    plan = model.plan(planes, notch)
    weave = model.weave(model.unfold(plan.base, notch, *model.quantisers(plan)), notch)
    assert weave.weights.abs().sum(3).max() < 0.9001
    assert (
        (weave.picture() - weave.picture(steps=200)).abs().max()
        < 1 / 255
        < (weave.picture() - weave.planes).abs().max()
    )


def test_training_lowers_the_loss(photo):
    model, notch, pixels = CodecModel(16, 8, 8), torch.tensor([2000]), to_tensor(photo)
    planes = colour.to_planes(pixels[..., :96, :128], (0, 0, 0))

    def loss():
        tried = attempt(model.eval(), model.plan(planes, notch), planes, notch)
        return (tried.bits + 7.5 * tried.error).item()

    before = loss()
    train_codec(model, [(255 * pixels[0]).byte()], 64, Schedule(30, 3, 5e-3, "muon"), Run())
    assert loss() < 0.93 * before
