"""The modules and the operator under torch's transforms, compilers and precisions."""

import io

import pytest
import torch
from torch import nn
from torch.func import functional_call

from collage.nn import NeuralCollage
from collage.operator import Collage, ConstantTerm, transforms
from tests.helpers.collages import DOMAINS, random_collage

LAYERS = {
    "sequence": {"shape": (2, 16), "overlap": 1},
    "image": {"shape": (3, 8, 8), "overlap": 1, "transforms": transforms(rotations=True)},
    "volume": {"shape": (1, 4, 4, 8), "range_size": 2},
}
GRADIENTS = ["unrolled", "implicit"]
# Tracing takes seconds, so not every combination is tried.
TRACED = [("sequence", "unrolled"), ("image", "unrolled"), ("volume", "implicit")]


def layer_and_signals(kind, **options):
    layer = NeuralCollage(**LAYERS[kind], steps=2, **options)
    return layer, torch.randn(3, *layer.head.shape)


def gradients(layer, output):
    return torch.autograd.grad(output.square().sum(), list(layer.parameters()))


@pytest.mark.parametrize("gradient", GRADIENTS)
@pytest.mark.parametrize("kind", DOMAINS)
def test_vmap_and_grad_of_the_operator_match_a_loop(kind, gradient):
    example = random_collage(DOMAINS[kind]())

    def loss(weights):
        collage = Collage(example.domains, weights, example.constant)
        return collage.decode(2, steps=3, gradient=gradient).image.square().sum()

    all_weights = torch.stack([example.weights, -example.weights / 2]).requires_grad_()
    (expected,) = torch.autograd.grad(sum(map(loss, all_weights)), all_weights)
    torch.testing.assert_close(torch.vmap(torch.func.grad(loss))(all_weights), expected)


@pytest.mark.parametrize("gradient", GRADIENTS)
@pytest.mark.parametrize("kind", LAYERS)
def test_gradients_for_each_sample(kind, gradient):
    layer, signals = layer_and_signals(kind, gradient=gradient)
    layer.double().eval()
    signals = signals.double()

    def loss(parameters, signal):
        return functional_call(layer, parameters, (signal[None], 2)).square().sum()

    found = torch.vmap(torch.func.grad(loss), (None, 0))(dict(layer.named_parameters()), signals)
    expected = gradients(layer, layer(signals[1:2], 2))
    torch.testing.assert_close([batch[1] for batch in found.values()], list(expected))


@pytest.mark.parametrize("gradient", GRADIENTS)
def test_the_hessian_is_that_of_the_closed_form(gradient):
    example = random_collage(DOMAINS["whole"]())

    def loss(weights, solve):
        return solve(Collage(example.domains, weights, example.constant)).square().sum()

    def iterate(collage):
        return collage.decode(steps=30, gradient=gradient).image

    weights = example.weights / 2
    expected = torch.func.hessian(loss)(weights, Collage.solve)
    hessian = torch.func.jacrev(torch.func.jacrev(loss))
    torch.testing.assert_close(hessian(weights, iterate), expected)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "gradient"), TRACED)
def test_the_layer_compiles_to_one_graph(kind, gradient):
    torch.compiler.reset()
    layer, signals = layer_and_signals(kind, gradient=gradient)
    # This backend traces both passes as the default one does, but needs no C++ compiler.
    compiled = torch.compile(layer.eval(), fullgraph=True, backend="aot_eager")
    found = compiled(signals, scale=2)
    expected = layer(signals, scale=2)
    torch.testing.assert_close(found, expected)
    torch.testing.assert_close(
        gradients(layer, found), gradients(layer, expected), atol=1e-3, rtol=1e-4
    )


@pytest.mark.slow
def test_a_compiled_layer_takes_other_batches_and_scales():
    torch.compiler.reset()
    layer, signals = layer_and_signals("volume")
    compiled = torch.compile(layer, fullgraph=True, backend="eager")
    for batch, scale in [(3, 1), (2, 2), (2, (1, 2, 1))]:
        torch.testing.assert_close(compiled(signals[:batch], scale), layer(signals[:batch], scale))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["chosen", "neighbourhood", "windowed volume"])
def test_the_operator_compiles_to_one_graph(kind):
    torch.compiler.reset()
    example = random_collage(DOMAINS[kind]())

    def decode(weights, offsets):
        constant = ConstantTerm(example.domains.ranges, offsets)
        return Collage(example.domains, weights, constant).decode(2, steps=2).image

    compiled = torch.compile(decode, fullgraph=True, backend="eager")
    inputs = (example.weights, example.constant.offsets)
    torch.testing.assert_close(compiled(*inputs), decode(*inputs))


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "gradient"), TRACED)
def test_an_exported_layer_can_be_saved_and_takes_any_batch(kind, gradient):
    layer, signals = layer_and_signals(kind, gradient=gradient)
    shapes = ({0: torch.export.Dim("batch")}, None)
    program = torch.export.export(layer.eval(), (signals, 2), dynamic_shapes=shapes)
    file = io.BytesIO()
    torch.export.save(program, file)
    others = torch.randn(5, *layer.head.shape)
    torch.testing.assert_close(torch.export.load(file).module()(others, 2), layer(others, 2))


@pytest.mark.filterwarnings("error")
def test_offsets_from_a_network_converge_under_autocast():
    example = random_collage(DOMAINS["turned"]())
    ranges = example.domains.ranges
    with torch.autocast("cpu", torch.bfloat16):
        offsets = nn.Linear(5, ranges.count)(torch.randn(2, 3, 5))
        collage = Collage(example.domains, example.weights.float(), ConstantTerm(ranges, offsets))
        solution = collage.decode(tolerance=1e-5)
    assert offsets.dtype == torch.bfloat16
    assert solution.steps < 30

    exact = Collage(example.domains, example.weights, ConstantTerm(ranges, offsets.double()))
    torch.testing.assert_close(solution.image, exact.solve().float(), atol=1e-4, rtol=0)


@pytest.mark.parametrize("gradient", GRADIENTS)
@pytest.mark.parametrize("kind", LAYERS)
def test_gradients_under_autocast_point_the_same_way(kind, gradient):
    layer, signals = layer_and_signals(kind, gradient=gradient)
    with torch.autocast("cpu", torch.bfloat16):
        output = layer(signals, 2)
    assert output.dtype == torch.float32
    pairs = zip(gradients(layer, output), gradients(layer, layer(signals, 2)), strict=True)
    for found, expected in pairs:
        assert torch.cosine_similarity(found.flatten(), expected.flatten(), dim=0) > 0.99


@pytest.mark.parametrize("kind", LAYERS)
def test_a_layer_cast_to_bfloat16_decodes_in_float32(kind):
    layer, signals = layer_and_signals(kind)
    expected = layer(signals, 2)
    found = layer.bfloat16()(signals.bfloat16(), 2)
    torch.testing.assert_close(found, expected, atol=0.05, rtol=0)
