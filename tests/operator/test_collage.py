import numpy as np
import pytest
import torch
import torch.nn.functional as F
from hypothesis import given
from hypothesis import strategies as st

from collage import CollageError
from collage.operator import (
    CellDomains,
    Collage,
    ConstantTerm,
    Ranges,
    contract,
    premultiply,
    transforms,
)
from collage.operator.cells import pool
from collage.operator.sizes import scaled
from tests.helpers.collages import (
    ALL_TRANSFORMS,
    DOMAINS,
    WITHOUT_ROTATIONS,
    corners,
    domain_matrices,
    pooling,
    randn,
    random_collage,
    selection,
)

# The signal's size, a range's, a domain's, the domains' stride, their transforms, and a scale.
GEOMETRIES = {
    "image": ((8, 8), (4, 4), (8, 8), (8, 8), transforms(), 1),
    "turned image": ((4, 12), (2, 4), (4, 8), (1, 2), ALL_TRANSFORMS, 1),
    "stretched image": ((4, 4), (2, 2), (4, 4), (4, 4), ALL_TRANSFORMS, (1, 2)),
    "sequence": ((12,), (3,), (6,), (2,), WITHOUT_ROTATIONS, 1),
    "magnified sequence": ((12,), (3,), (6,), (2,), WITHOUT_ROTATIONS, 3),
    "volume": ((4, 4, 6), (2, 1, 2), (4, 2, 4), (1, 2, 2), ALL_TRANSFORMS, 1),
    "stretched volume": ((2, 4, 4), (1, 2, 2), (2, 4, 2), (1, 1, 2), WITHOUT_ROTATIONS, (3, 1, 2)),
}


def distance(first, second):
    return (first - second).abs().flatten(1).amax(1)


@pytest.mark.parametrize("maps", [1, 2])
@pytest.mark.parametrize("geometry", GEOMETRIES)
def test_a_step_and_its_fixed_point_match_the_dense_definition(geometry, maps):
    *sizes, turns, scale = GEOMETRIES[geometry]
    ranges = Ranges(sizes[0], sizes[1])
    domains = CellDomains(ranges, sizes[2], sizes[3], turns)
    image, range_size, domain_size, stride = (scaled(size, scale) for size in sizes)

    # The paper's symbols: shares γ, scales a, offsets b, auxiliary domains u, and the iterate z.
    learned = 2
    gamma = randn(1, maps, ranges.count, domains.count + learned).softmax(3)
    a = randn(*gamma.shape).tanh()
    b = randn(1, 2, ranges.count, domains.count)
    u = randn(1, 2, learned, *scaled(range_size, 2))
    z = randn(1, 2, *image)

    own, auxiliary = (gamma * a).tensor_split([domains.count], 3)
    offsets = (gamma[..., :-learned] * b).sum(3)
    collage = Collage(domains, own, ConstantTerm(ranges, offsets, auxiliary, u))
    stepped = collage.step(z)
    decoded = collage.decode(scale, tolerance=1e-12).image

    cells = domain_matrices(image, range_size, domain_size, stride, turns)
    for channel in range(2):
        shares = gamma[0, channel % maps].numpy()
        weights = shares * a[0, channel % maps].numpy()
        matrix = 0
        constant = 0
        for k, corner in enumerate(corners(image, range_size, range_size)):
            place = selection(image, corner, range_size).T
            for n, cell in enumerate(cells):
                matrix += weights[k, n] * place @ cell
                constant += shares[k, n] * b[0, channel, k, n].item() * place.sum(1)
            for v in range(learned):
                patch = pooling(u.shape[3:], range_size) @ u[0, channel, v].numpy().ravel()
                constant += weights[k, len(cells) + v] * place @ patch

        expected_step = matrix @ z[0, channel].numpy().ravel() + constant
        np.testing.assert_allclose(stepped[0, channel].ravel(), expected_step)
        fixed_point = np.linalg.solve(np.eye(len(matrix)) - matrix, constant)
        np.testing.assert_allclose(decoded[0, channel].ravel(), fixed_point, atol=1e-10)
        assert np.abs(matrix).sum(1).max() <= collage.lipschitz().item() + 1e-12


@pytest.mark.parametrize("kind", DOMAINS)
def test_every_start_reaches_the_closed_form(kind):
    collage = random_collage(DOMAINS[kind](), learned=2)
    fixed_point = collage.solve()
    for start in (torch.zeros_like(fixed_point), 1000 * torch.randn_like(fixed_point)):
        solution = collage.decode(start=start, tolerance=1e-11)
        torch.testing.assert_close(solution.image, fixed_point)
        assert solution.residual.max() <= 1e-11


@pytest.mark.parametrize("kind", DOMAINS)
def test_the_bounds_hold(kind):
    collage = random_collage(DOMAINS[kind]())
    fixed_point = collage.solve()
    for other in (fixed_point + 1, fixed_point + torch.randn_like(fixed_point).sign()):
        before = distance(other, fixed_point)
        after = distance(collage.step(other), fixed_point)
        assert (after <= collage.lipschitz() * before + 1e-12).all()
        assert (before <= collage.error_bound(other) + 1e-12).all()


def test_the_bounds_are_tight_for_a_uniform_collage():
    ranges = Ranges(4, 2)
    weights = torch.full((1, 1, 4, 1), 0.75)
    collage = Collage(CellDomains(ranges), weights, ConstantTerm(ranges, torch.ones(1, 1, 4)))
    black = torch.zeros(1, 1, 4, 4)
    assert collage.error_bound(black).item() == 4

    solution = collage.decode(steps=2, start=black)
    assert solution.steps == 2
    assert solution.residual.item() == 0.75
    assert solution.image.unique().item() == 1.75


@pytest.mark.parametrize("scale", [2, 3, 5])
@pytest.mark.parametrize("kind", ["whole", "turned", "chosen", "sequence", "volume"])
def test_pooling_a_magnified_decode_gives_the_plain_one(kind, scale):
    collage = random_collage(DOMAINS[kind]())
    plain = collage.solve()
    large = collage.decode(scale, tolerance=1e-11).image
    average = {3: F.avg_pool1d, 4: F.avg_pool2d, 5: F.avg_pool3d}[large.ndim]
    torch.testing.assert_close(average(large, scale), plain)
    if kind == "chosen":
        assert (large - F.interpolate(plain, scale_factor=scale)).abs().max() > 0.01


def test_each_axis_has_its_own_scale():
    collage = random_collage(CellDomains(Ranges((4, 4, 4), 2)))
    stretched = collage.decode((1, 2, 3), tolerance=1e-11).image
    assert stretched.shape == (2, 3, 4, 8, 12)
    magnified = collage.decode(6, tolerance=1e-11).image
    torch.testing.assert_close(stretched, pool(magnified, (4, 8, 12)))


def test_a_constant_term_is_given_one_number_for_a_uniform_scale():
    def constant(scale):
        return torch.ones(1, 1, 8 * scale, 8 * scale)

    collage = Collage(DOMAINS["whole"](), torch.zeros(1, 1, 4, 1), constant)
    assert collage.step(collage.decode((2, 2)).image).shape == (1, 1, 16, 16)


@given(st.floats(0.01, 1e6), st.integers(1, 40))
def test_any_raw_values_give_a_contraction(size, count):
    logits, scales = size * torch.randn(2, 50, count)
    assert premultiply(logits, scales).abs().sum(1).max() < 1
    assert contract(scales).abs().sum(1).max() < 1


def test_weights_are_checked_unless_that_is_turned_off():
    domains = DOMAINS["whole"]()
    weights = torch.ones(1, 1, 4, 1, requires_grad=True)
    with pytest.raises(CollageError, match="not a contraction"):
        Collage(domains, weights, None)
    assert Collage(domains, weights, None, check=False).lipschitz() == 1


def test_weights_of_the_wrong_shape_are_refused():
    with pytest.raises(CollageError, match="weights must be"):
        Collage(DOMAINS["whole"](), torch.zeros(1, 1, 3, 1), None)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda collage: collage.decode(1.5), "whole number"),
        (lambda collage: collage.decode((2, 0)), "whole number"),
        (lambda collage: collage.decode((2, 2, 2)), "does not fit a 2-dimensional"),
        (lambda collage: collage.decode(steps=0), "steps must be"),
        (lambda collage: collage.decode(gradient="exact"), "gradient must be"),
        (lambda collage: collage.decode(start=randn(2, 3, 4, 4)), "start must be"),
        (lambda collage: collage.step(randn(2, 3, 8, 12)), "whole multiple"),
        (lambda collage: collage.step(randn(2, 3, 8)), "whole multiple"),
        (lambda collage: collage.solve(100), "at most"),
    ],
)
def test_misuse_is_named(call, cause):
    with pytest.raises(CollageError, match=cause):
        call(random_collage(DOMAINS["whole"]()))
