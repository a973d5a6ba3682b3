import pytest
import torch

from collage import CollageWarning
from collage.operator import CellDomains, Collage, ConstantTerm, Ranges, contract
from collage.operator.solvers import iterate
from tests.helpers.collages import DOMAINS, randn, random_collage


def differentiable_decode(kind, method):
    """A function from weights, offsets and patches to a fixed point, and random inputs for it."""
    domains = DOMAINS[kind]()
    ranges = domains.ranges
    batch, channels = (2, 3) if kind == "chosen" else (1, 2)

    def decode(weights, offsets, auxiliary, patches):
        constant = ConstantTerm(ranges, offsets, auxiliary, patches)
        collage = Collage(domains, contract(weights, 0.5), constant)
        if method == "closed form":
            return collage.solve()
        return collage.decode(steps=40, gradient=method).image

    inputs = [
        randn(batch, 1, ranges.count, domains.count),
        randn(batch, channels, ranges.count),
        randn(batch, channels, ranges.count, 2),
        randn(1, 1, 2, *[3] * ranges.axes),
    ]
    return decode, [value.requires_grad_() for value in inputs]


@pytest.mark.slow
@pytest.mark.parametrize("kind", DOMAINS)
@pytest.mark.parametrize("method", ["unrolled", "implicit", "closed form"])
def test_gradients(kind, method):
    decode, inputs = differentiable_decode(kind, method)
    assert torch.autograd.gradcheck(decode, inputs, fast_mode=True)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["turned", "chosen", "neighbourhood", "windowed sequence"])
def test_implicit_second_derivatives(kind):
    decode, inputs = differentiable_decode(kind, "implicit")
    assert torch.autograd.gradgradcheck(decode, inputs, fast_mode=True)


def test_implicit_derivatives_equal_the_unrolled_ones_up_to_the_third():
    def derivatives(method):
        torch.manual_seed(0)
        decode, inputs = differentiable_decode("volume", method)
        loss = decode(*inputs).sin().sum()
        found = []
        for _ in range(3):
            gradients = torch.autograd.grad(loss, inputs, create_graph=True)
            loss = sum(gradient.square().sum() for gradient in gradients)
            found.append(gradients)
        return found

    torch.testing.assert_close(derivatives("implicit"), derivatives("unrolled"))


def test_implicit_gradients_keep_no_more_for_more_steps():
    def values_kept(steps, gradient):
        collage = random_collage(DOMAINS["whole"]())
        collage.weights.requires_grad_()
        sizes = []

        def note_size(tensor):
            sizes.append(tensor.numel())
            return tensor

        with torch.autograd.graph.saved_tensors_hooks(note_size, lambda tensor: tensor):
            collage.decode(steps=steps, gradient=gradient).image.sum().backward()
        return sum(sizes)

    assert values_kept(50, "implicit") == values_kept(5, "implicit")
    assert values_kept(50, "unrolled") > 5 * values_kept(5, "unrolled")


def test_the_iteration_does_not_wait_for_nan():
    constant = torch.tensor([1.0, torch.nan]).view(2, 1, 1, 1)
    solution = iterate(lambda image: image / 2 + constant, constant, 2000, 1e-4)
    assert solution.steps == 14
    assert solution.image[0].item() == pytest.approx(2, abs=1e-4)


def test_a_missed_tolerance_gives_a_warning():
    collage = random_collage(DOMAINS["whole"]())
    with pytest.warns(CollageWarning, match="did not reach the tolerance of 1e-09 in 2 steps"):
        solution = collage.decode(steps=2, tolerance=1e-9)
    assert solution.residual.max() > 1e-9


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("magnitude", [255, 1e9])
def test_the_default_tolerance_is_within_reach_of_a_large_signal(magnitude):
    domains = CellDomains(Ranges(32, 4), 8)
    weights = contract(torch.randn(1, 1, 64, domains.count)).requires_grad_()
    constant = ConstantTerm(domains.ranges, magnitude * torch.rand(1, 1, 64))
    collage = Collage(domains, weights, constant)
    solution = collage.decode(gradient="implicit")
    assert solution.steps < 30

    expected = collage.decode(steps=60).image
    torch.testing.assert_close(solution.image, expected, atol=1e-5 * magnitude, rtol=0)
    gradients = [torch.autograd.grad(image.mean(), weights) for image in (solution.image, expected)]
    torch.testing.assert_close(*gradients, atol=1e-6 * magnitude, rtol=0)
