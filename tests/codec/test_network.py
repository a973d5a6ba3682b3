"""The codec's definition in torch, part by part, each against plain arithmetic."""

import numpy as np
import pytest
import torch
import torch.nn.functional as F

from collage.arrays.tensors import to_tensor
from collage.codec.model import colour, domains
from collage.codec.model.layout import COARSE, FINE, LIMIT, UNIT
from collage.codec.model.model_file import Architecture
from collage.codec.model.steps import Steps
from collage.codec.network import saving
from collage.codec.network.checkerboard import Checkerboard
from collage.codec.network.exact import ByteLinear, ExactLinear
from collage.codec.network.loss import attempt
from collage.codec.network.magnifier import doubled
from collage.codec.network.samples import Crops
from collage.codec.network.training import train_codec, train_magnifier
from collage.codec.network.transform import LappedTransform
from collage.codec.runtime import store
from collage.operator import NeighbourhoodDomains, Ranges
from collage.training import Run, Schedule


def planes_of(image):
    return torch.einsum(
        "ac,bcyx->bayx", torch.from_numpy(colour.axes((0, 0, 0))), to_tensor(image) - 0.5
    )


@pytest.mark.parametrize("level", [COARSE, FINE], ids=lambda level: level.name)
def test_the_patches_rebuild_any_image_whatever_has_been_learned(level):
    transform, image = (
        LappedTransform(level),
        torch.rand(2, 3, level.size, 3 * level.size, requires_grad=True),
    )
    for weight in transform.parameters():
        weight.detach().normal_(0, 0.3)
    analysis, synthesis = transform.patches()
    rebuilt = transform.synthesise(*transform.analyse(image, analysis), synthesis)
    torch.testing.assert_close(rebuilt, image, atol=1e-4, rtol=0)
    # The map is the identity, and so is what the hand-written backward passes must make of it.
    pushed = torch.randn_like(image)
    torch.testing.assert_close(
        torch.autograd.grad(rebuilt, image, pushed)[0], pushed, atol=1e-4, rtol=0
    )


def test_synthesis_is_a_transposed_convolution():
    transform, values = (
        saving.load(store.open_model().file)[0].fine.transform,
        torch.randn(1, 192, 4, 5),
    )
    expected = F.conv_transpose2d(
        values, transform.synthesis.reshape(192, 1, 16, 16), stride=8, groups=3
    )
    ordered = values[:, transform.order]
    image = transform.synthesise(
        ordered[:, :3], ordered[:, 3:].permute(0, 2, 3, 1), transform.synthesis
    )
    torch.testing.assert_close(image[..., 4:-4, 4:-4], expected[..., 8:-8, 8:-8])


def test_every_layer_on_bytes_equals_integer_arithmetic_at_its_worst():
    layers = [
        layer
        for layer in saving.load(store.open_model().file)[0].modules()
        if isinstance(layer, ByteLinear)
    ]
    assert len(layers) == 80
    for layer in layers:
        weight = layer.weight / layer.units
        scale = weight.abs().amax(1) / 63
        inputs = torch.cat([255 * (weight > 0), torch.randint(-128, 256, (20, layer.in_features))])
        sums = (
            inputs @ (weight / scale[:, None]).round().long().T
            + (layer.bias / scale).round().long()
        )
        assert sums.abs().max() < 2**24 and torch.equal(layer(inputs / layer.units), sums * scale)


@pytest.mark.parametrize(("name", "count"), [(None, 20), ("aerial-1", 100)])
def test_every_other_layer_of_a_context_model_equals_integer_arithmetic_at_its_worst(name, count):
    model, _ = saving.load(store.open_model(name).file)
    layers = [layer for layer in model.modules() if isinstance(layer, ExactLinear)]
    assert len(layers) == count
    for layer in layers:
        peak = int(LIMIT * UNIT)
        inputs = torch.cat(
            [
                layer.weight.sign() * (peak - 1),
                torch.randint(-peak, peak + 1, (20, layer.in_features)),
            ]
        )
        output = layer(inputs / UNIT)
        weights, bias = ((part.double() * 2**16).long() for part in layer.rounded)
        exact = inputs.long() @ weights.T + bias * UNIT
        assert torch.equal(output.double() * UNIT, (exact.double() / 2**16).round())
        assert (weights / 2**16 - layer.weight).abs().max() < 0.01


def test_the_checkerboard_knows_its_neighbours():
    grid, board = (
        torch.arange(1.0, 7).view(1, 2, 3, 1),
        Checkerboard((1, 2, 3), torch.device("cpu")),
    )
    black, white = board.split(grid)
    assert board.around(1, black).tolist() == [[0, 1, 3, 5], [1, 0, 5, 0], [3, 5, 0, 0]]
    assert torch.equal(board.join([black, white]), grid)


def test_the_picture_is_a_fixed_point_of_the_operators_own_domains(photo):
    post_filter, seen = saving.load(store.open_model().file)[0].post_filter, []
    post_filter.weights.register_forward_hook(lambda *call: seen.append(call[2]))
    planes, hints = planes_of(photo.resize((64, 48))) / 0.1, torch.randn(1, 6, 8, 99)
    luma = post_filter(planes, hints)[:, :1]
    post_filter.weights = None
    constant, cells = post_filter(planes, hints)[:, :1], NeighbourhoodDomains(Ranges((48, 64), 4))

    def detail(weights):
        mixed = cells.mix(
            F.pad(weights, (0, cells.count - domains.COUNT)).expand(1, 1, 192, -1), luma, 1
        )
        return mixed - F.interpolate(F.avg_pool2d(mixed, 2), scale_factor=2)

    contrast = (
        sum(F.avg_pool2d(detail(one).abs(), 4) for one in torch.eye(domains.COUNT)) / domains.COUNT
    )
    added = detail((seen[0] / (16 * contrast + 4)).flatten(2).mT)
    torch.testing.assert_close(constant + added, luma, atol=1e-4, rtol=0)
    assert added.abs().max() > 0.01


@pytest.mark.slow
def test_training_lowers_both_losses(photo):
    (model, magnifier), steps = saving.build(Architecture(16, 8, 8, 8)), Steps.flat(2000, 128, 96)
    crops, planes = (
        Crops([torch.tensor(np.asarray(photo)).permute(2, 0, 1)]),
        planes_of(photo)[..., :96, :128],
    )

    def loss():
        settings = model.eval().settings([steps])
        tried = attempt(
            model,
            model.analyse(planes / steps.size, settings),
            planes / steps.size,
            settings,
            flat=True,
        )
        return (tried.bits + 7.5 * tried.error).item()

    before = loss()
    train_codec(model, crops, 64, Schedule(30, 3, 5e-3, "muon"), Run(), bfloat16=False)
    assert loss() < 0.93 * before
    train_magnifier(
        magnifier, model, crops, 64, Schedule(60, 3, 2e-2, "muon"), Run(), bfloat16=False
    )
    small = F.avg_pool2d(planes, 2)
    large = magnifier.magnify(small, torch.tensor([-1.0]), 0)
    assert F.mse_loss(large, planes) < F.mse_loss(doubled(small), planes)
    torch.testing.assert_close(F.avg_pool2d(large, 2), small)
