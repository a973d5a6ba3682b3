"""The codec's definition in torch, part by part, each against plain arithmetic."""

import numpy as np
import pytest
import torch
import torch.nn.functional as F

from collage.arrays.tensors import to_tensor
from collage.codec.model import colour, domains
from collage.codec.model.architecture import Architecture
from collage.codec.model.fixed_point import LIMIT, UNIT
from collage.codec.model.layout import COARSE, FINE
from collage.codec.model.steps import Steps
from collage.codec.network import saving
from collage.codec.network.checkerboard import Checkerboard
from collage.codec.network.fixed_point import ByteLinear, ExactLinear
from collage.codec.network.loss import round_trip
from collage.codec.network.magnifier import doubled
from collage.codec.network.samples import Crops
from collage.codec.network.training import train_codec, train_magnifier
from collage.codec.network.transform import LappedTransform
from collage.codec.runtime.store import open_model
from collage.operator import NeighbourhoodDomains, Ranges
from collage.training import Run, Schedule


def planes_of(image):
    axes = torch.from_numpy(colour.axes((0, 0, 0)))
    return torch.einsum("ac,bcyx->bayx", axes, to_tensor(image) - 0.5)


def shipped_network(name=None):
    network, _ = saving.load(open_model(name).file)
    return network


def layers_of(network, layer_type):
    return [layer for layer in network.modules() if isinstance(layer, layer_type)]


@pytest.mark.parametrize("level", [COARSE, FINE], ids=lambda level: level.name)
def test_the_patches_rebuild_any_image_whatever_has_been_learned(level):
    transform = LappedTransform(level)
    for weight in transform.parameters():
        weight.detach().normal_(0, 0.3)
    patches = transform.patches()
    image = torch.rand(2, 3, level.size, 3 * level.size, requires_grad=True)

    dc, ac = transform.analyse(image, patches.analysis)
    rebuilt = transform.synthesise(dc, ac, patches.synthesis)
    torch.testing.assert_close(rebuilt, image, atol=1e-4, rtol=0)

    # The map is the identity, so our own backward passes must leave a gradient unchanged too.
    output_gradient = torch.randn_like(image)
    (input_gradient,) = torch.autograd.grad(rebuilt, image, output_gradient)
    torch.testing.assert_close(input_gradient, output_gradient, atol=1e-4, rtol=0)


def test_synthesis_is_a_transposed_convolution():
    transform = shipped_network().fine.transform
    values = torch.randn(1, 192, 4, 5)
    kernels = transform.synthesis.reshape(192, 1, 16, 16)
    expected = F.conv_transpose2d(values, kernels, stride=8, groups=3)

    dc, ac = values[:, transform.order].tensor_split([3], dim=1)
    image = transform.synthesise(dc, ac.permute(0, 2, 3, 1), transform.synthesis)
    torch.testing.assert_close(image[..., 4:-4, 4:-4], expected[..., 8:-8, 8:-8])


def test_every_layer_on_bytes_equals_integer_arithmetic_at_its_worst():
    layers = layers_of(shipped_network(), ByteLinear)
    assert len(layers) == 80
    for layer in layers:
        weight = layer.weight / layer.units
        scale = weight.abs().amax(1) / 63
        integer_weight = (weight / scale[:, None]).round().long()
        integer_bias = (layer.bias / scale).round().long()

        worst_inputs = 255 * (weight > 0)
        inputs = torch.cat([worst_inputs, torch.randint(-128, 256, (20, layer.in_features))])
        sums = inputs @ integer_weight.T + integer_bias
        assert sums.abs().max() < 2**24
        assert torch.equal(layer(inputs / layer.units), sums * scale)


@pytest.mark.parametrize(("name", "count"), [(None, 20), ("aerial-1", 100)])
def test_every_other_layer_of_a_context_model_equals_integer_arithmetic_at_its_worst(name, count):
    layers = layers_of(shipped_network(name), ExactLinear)
    assert len(layers) == count
    peak = int(LIMIT * UNIT)
    for layer in layers:
        worst_inputs = layer.weight.sign() * (peak - 1)
        inputs = torch.cat([worst_inputs, torch.randint(-peak, peak + 1, (20, layer.in_features))])
        output = layer(inputs / UNIT)

        weight, bias = ((part.double() * 2**16).long() for part in layer.rounded)
        sums = inputs.long() @ weight.T + bias * UNIT
        assert torch.equal(output.double() * UNIT, (sums.double() / 2**16).round())
        assert (weight / 2**16 - layer.weight).abs().max() < 0.01


def test_the_checkerboard_knows_its_neighbours():
    grid = torch.arange(1.0, 7).view(1, 2, 3, 1)
    board = Checkerboard((1, 2, 3), torch.device("cpu"))
    black, white = board.split(grid)
    assert board.around(1, black).tolist() == [[0, 1, 3, 5], [1, 0, 5, 0], [3, 5, 0, 0]]
    assert torch.equal(board.join([black, white]), grid)


def test_the_picture_is_a_fixed_point_of_the_operators_own_domains(photo):
    post_filter = shipped_network().post_filter
    planes = planes_of(photo.resize((64, 48))) / 0.1
    hints = torch.randn(1, 6, 8, 99)
    outputs = []
    post_filter.weights.register_forward_hook(lambda layer, inputs, output: outputs.append(output))
    luma = post_filter(planes, hints)[:, :1]
    (weights,) = outputs
    post_filter.weights = None
    constant = post_filter(planes, hints)[:, :1]

    neighbourhood = NeighbourhoodDomains(Ranges((48, 64), 4))

    def mix_without_means(weights):
        """The operator has more domains than the codec, and the rest get no weight."""
        all_weights = F.pad(weights, (0, neighbourhood.count - domains.COUNT))
        mixed = neighbourhood.mix(all_weights.expand(1, 1, 192, -1), luma, 1)
        return mixed - F.interpolate(F.avg_pool2d(mixed, 2), scale_factor=2)

    single_domains = [mix_without_means(one_hot) for one_hot in torch.eye(domains.COUNT)]
    contrast = sum(F.avg_pool2d(domain.abs(), 4) for domain in single_domains) / domains.COUNT
    added = mix_without_means((weights / (16 * contrast + 4)).flatten(2).mT)
    torch.testing.assert_close(constant + added, luma, atol=1e-4, rtol=0)
    assert added.abs().max() > 0.01


@pytest.mark.slow
def test_training_lowers_both_losses(photo):
    model, magnifier = saving.build(Architecture(16, 8, 8, 8))
    crops = Crops([torch.tensor(np.asarray(photo)).permute(2, 0, 1)])
    planes = planes_of(photo)[..., :96, :128]
    steps = Steps.flat(2000, 128, 96)
    in_steps = planes / steps.size

    def codec_loss():
        settings = model.eval().settings([steps])
        plan = model.analyse(in_steps, settings)
        return round_trip(model, plan, in_steps, settings, flat=True).loss.item()

    untrained_loss = codec_loss()
    train_codec(model, crops, 64, Schedule(30, 3, 5e-3, "muon"), Run(), bfloat16=False)
    assert codec_loss() < 0.93 * untrained_loss

    schedule = Schedule(60, 3, 2e-2, "muon")
    train_magnifier(magnifier, model, crops, 64, schedule, Run(), bfloat16=False)
    small = F.avg_pool2d(planes, 2)
    large = magnifier.magnify(small, torch.tensor([-1.0]), octave=0)
    assert F.mse_loss(large, planes) < F.mse_loss(doubled(small), planes)
    torch.testing.assert_close(F.avg_pool2d(large, 2), small)
