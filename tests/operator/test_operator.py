import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from collage import CollageError
from collage.operator import (
    CellDomains,
    ChosenDomains,
    Collage,
    ConstantTerm,
    LearnedDomains,
    NeighbourhoodDomains,
    Ranges,
    contract,
    premultiply,
    transforms,
)
from collage.operator.cells import overlap_add, pool
from collage.operator.neighbourhood import POOLED, SHIFTS
from collage.operator.solvers import iterate


def randn(*shape):
    return torch.randn(shape, dtype=torch.float64)


def selection(image, top, left, size):
    """Definition 3.1's S: picks a cell's pixels out of the row-major image. Its transpose is T."""
    index = np.arange(image[0] * image[1]).reshape(image)[
        top : top + size[0], left : left + size[1]
    ]
    return np.eye(image[0] * image[1])[index.ravel()]


def pooling(source, target):
    """Definition 3.1's P."""
    return np.kron(
        *(np.kron(np.eye(b), np.full(a // b, b / a)) for a, b in zip(source, target, strict=True))
    )


def permutation(size, transform):
    index = np.rot90(np.arange(size[0] * size[1]).reshape(size), transform.turns)
    return (
        transform.sign
        * np.eye(index.size)[(np.fliplr(index) if transform.mirror else index).ravel()]
    )


def corners(image, size, stride):
    return [
        (y, x)
        for y in range(0, image[0] - size[0] + 1, stride[0])
        for x in range(0, image[1] - size[1] + 1, stride[1])
    ]


def random_collage(domains, batch=2, channels=3, maps=3, learned=0):
    count = domains.ranges.count
    weights = premultiply(
        randn(batch, maps, count, domains.count + learned),
        2 * randn(batch, maps, count, domains.count + learned),
    )
    own, auxiliary = weights.tensor_split([domains.count], 3)
    patches = randn(1, channels, learned, *domains.ranges.patch)
    return Collage(
        domains,
        own,
        ConstantTerm(domains.ranges, randn(batch, channels, count), auxiliary, patches),
    )


EVERYTHING = transforms(rotations=True, mirrors=True, negation=True)
SOURCES = {
    "whole": lambda: CellDomains(Ranges(8, 4)),
    "overlapping, turned": lambda: CellDomains(Ranges((8, 12), (2, 4)), (4, 4), (2, 4), EVERYTHING),
    "windowed": lambda: CellDomains(Ranges(8, 2, overlap=1), 8),
    "chosen": lambda: ChosenDomains(CellDomains(Ranges(8, 2), 4), torch.randint(4, (2, 3, 16))),
    "neighbourhood": lambda: NeighbourhoodDomains(Ranges((8, 12), 4)),
}
sources = pytest.mark.parametrize("source", SOURCES)


@pytest.mark.parametrize("maps", [1, 2])
@pytest.mark.parametrize(
    ("image", "size", "domain", "stride", "turns"),
    [((8, 8), (4, 4), (8, 8), (8, 8), transforms()), ((4, 12), (2, 4), (4, 8), (1, 2), EVERYTHING)],
)
def test_a_step_and_its_fixed_point_match_the_dense_definition(
    image, size, domain, stride, turns, maps
):
    domains, learned = CellDomains(Ranges(image, size), domain, stride, turns), 2
    total, count = domains.count + learned, domains.ranges.count
    gamma, a = randn(1, maps, count, total).softmax(3), randn(1, maps, count, total).tanh()
    b, u = randn(1, 2, count, domains.count), randn(1, 2, learned, 2 * size[0], 2 * size[1])
    own, auxiliary = (gamma * a).tensor_split([domains.count], 3)
    collage = Collage(
        domains, own, ConstantTerm(domains.ranges, (gamma[..., :-learned] * b).sum(3), auxiliary, u)
    )
    z = randn(1, 2, *image)

    cells = []
    for turn in turns:
        pooled = size[::-1] if turn.turns % 2 else size
        shrink = permutation(pooled, turn) @ pooling(domain, pooled)
        cells += [
            shrink @ selection(image, *corner, domain) for corner in corners(image, domain, stride)
        ]
    for channel in range(2):
        g, scale = gamma[0, channel % maps].numpy(), a[0, channel % maps].numpy()
        matrix, constant = 0, 0
        for k, corner in enumerate(corners(image, size, size)):
            place = selection(image, *corner, size).T
            for n, cell in enumerate(cells):
                matrix += g[k, n] * scale[k, n] * place @ cell
                constant += g[k, n] * b[0, channel, k, n].item() * place.sum(1)
            for v in range(learned):
                patch = pooling(u.shape[3:], size) @ u[0, channel, v].numpy().ravel()
                constant += g[k, len(cells) + v] * scale[k, len(cells) + v] * place @ patch
        np.testing.assert_allclose(
            collage.step(z)[0, channel].ravel(), matrix @ z[0, channel].numpy().ravel() + constant
        )
        fixed = np.linalg.solve(np.eye(len(matrix)) - matrix, constant)
        np.testing.assert_allclose(
            collage.decode(tolerance=1e-12).image[0, channel].ravel(), fixed, atol=1e-10
        )
        assert np.abs(matrix).sum(1).max() <= collage.lipschitz().item() + 1e-12


@pytest.mark.parametrize(
    ("dtype", "scale"), [(torch.float64, 1), (torch.float64, 2), (torch.float32, 3)]
)
def test_neighbourhood_domains_match_a_plain_loop(dtype, scale):
    domains, side = NeighbourhoodDomains(Ranges((8, 12), 4)), 4 * scale
    weights, image = randn(1, 1, 6, 19).to(dtype), randn(1, 1, 8 * scale, 12 * scale).to(dtype)
    near, far = (
        np.pad(plane[0, 0].numpy(), 20, mode="edge")
        for plane in (image, pool(image, (4 * scale, 6 * scale)))
    )
    expected = np.zeros(image.shape[2:])
    for k, (top, left) in enumerate(corners(expected.shape, (side, side), (side, side))):
        cells = [
            far[20 + top // 2 + (y - 1) * scale :, 20 + left // 2 + (x - 1) * scale :][:side, :side]
            for y, x in POOLED
        ]
        for y, x in SHIFTS:
            cells.append(
                sum(
                    near[20 + top + way * y :, 20 + left + way * x :][:side, :side]
                    for way in (scale, -scale)
                )
                / 2
            )
        expected[top : top + side, left : left + side] = np.tensordot(
            weights[0, 0, k].numpy(), cells, 1
        )
    np.testing.assert_allclose(domains.mix(weights, image, scale)[0, 0], expected, atol=1e-5)


def test_chosen_domains_are_a_collage_with_one_weight_a_range():
    chosen, image = SOURCES["chosen"](), randn(2, 3, 8, 8)
    weights = randn(2, 3, 16, 1)
    dense = weights * torch.nn.functional.one_hot(chosen.choice, 4)
    torch.testing.assert_close(chosen.mix(weights, image, 1), chosen.among.mix(dense, image, 1))


@sources
def test_every_start_reaches_the_closed_form(source):
    collage = random_collage(SOURCES[source](), learned=2)
    fixed = collage.solve()
    for start in (torch.zeros_like(fixed), 1000 * torch.randn_like(fixed)):
        solution = collage.decode(start=start, tolerance=1e-11)
        torch.testing.assert_close(solution.image, fixed)
        assert solution.residual.max() <= 1e-11


@sources
def test_the_bounds_hold(source):
    collage = random_collage(SOURCES[source]())
    fixed = collage.solve()

    def distance(a, b):
        return (a - b).abs().flatten(1).amax(1)

    for other in (fixed + 1, fixed + torch.randn_like(fixed).sign()):
        assert (
            distance(collage.step(other), fixed)
            <= collage.lipschitz() * distance(other, fixed) + 1e-12
        ).all()
        assert (distance(other, fixed) <= collage.error_bound(other) + 1e-12).all()


def test_the_bounds_are_tight_for_a_uniform_collage():
    ranges = Ranges(4, 2)
    collage = Collage(
        CellDomains(ranges),
        torch.full((1, 1, 4, 1), 0.75),
        ConstantTerm(ranges, torch.ones(1, 1, 4)),
    )
    assert collage.error_bound(torch.zeros(1, 1, 4, 4)).item() == 4
    solution = collage.decode(steps=2, start=torch.zeros(1, 1, 4, 4))
    assert (solution.steps, solution.residual.item(), solution.image.unique().item()) == (
        2,
        0.75,
        1.75,
    )


@pytest.mark.parametrize("scale", [2, 3, 5])
@pytest.mark.parametrize("source", ["whole", "overlapping, turned", "chosen"])
def test_pooling_a_magnified_decode_gives_the_plain_one(source, scale):
    collage = random_collage(SOURCES[source]())
    plain, large = collage.solve(), collage.decode(scale, tolerance=1e-11).image
    torch.testing.assert_close(torch.nn.functional.avg_pool2d(large, scale), plain)
    if source == "chosen":
        assert (
            large - torch.nn.functional.interpolate(plain, scale_factor=scale)
        ).abs().max() > 0.01


@pytest.mark.slow
@sources
@pytest.mark.parametrize("method", ["unrolled", "implicit", "closed form"])
def test_gradients(source, method):
    domains = SOURCES[source]()
    count, batch = domains.ranges.count, (2, 3) if source == "chosen" else (1, 2)

    def decode(weights, offsets, auxiliary, patches):
        collage = Collage(
            domains,
            contract(weights, 0.5),
            ConstantTerm(domains.ranges, offsets, auxiliary, patches),
        )
        return (
            collage.solve()
            if method == "closed form"
            else collage.decode(steps=40, gradient=method).image
        )

    inputs = (
        randn(batch[0], 1, count, domains.count),
        randn(*batch, count),
        randn(*batch, count, 2),
        randn(1, 1, 2, 3, 3),
    )
    assert torch.autograd.gradcheck(
        decode, [value.requires_grad_() for value in inputs], fast_mode=True
    )


def test_implicit_gradients_keep_no_more_for_more_steps():
    def kept(steps, gradient):
        collage, sizes = random_collage(SOURCES["whole"]()), []
        collage.support.weights.requires_grad_()
        with torch.autograd.graph.saved_tensors_hooks(
            lambda tensor: sizes.append(tensor.numel()) or tensor, lambda tensor: tensor
        ):
            collage.decode(steps=steps, gradient=gradient).image.sum().backward()
        return sum(sizes)

    assert kept(50, "implicit") == kept(5, "implicit")
    assert kept(50, "unrolled") > 5 * kept(5, "unrolled")


@given(st.floats(0.01, 1e6), st.integers(1, 40))
def test_any_raw_values_give_a_contraction(size, count):
    logits, scales = size * torch.randn(2, 50, count)
    assert premultiply(logits, scales).abs().sum(1).max() < 1
    assert contract(scales).abs().sum(1).max() < 1


def test_overlapping_ranges_sum_to_one_and_leave_no_step():
    ranges = Ranges(12, 4, overlap=2)
    torch.testing.assert_close(
        ConstantTerm(ranges, torch.ones(1, 1, 9))(3), torch.ones(1, 1, 36, 36)
    )
    assert ConstantTerm(ranges, torch.arange(9.0).view(1, 1, 9) % 2)(40).diff().abs().max() < 0.011


def test_half_overlapping_patches_add_up_as_fold_does():
    patches = randn(2, 3, 4, 5, 6, 8)
    expected = torch.nn.functional.fold(
        patches.permute(0, 1, 4, 5, 2, 3).reshape(2, -1, 20), (15, 24), (6, 8), stride=(3, 4)
    )
    torch.testing.assert_close(overlap_add(patches, (3, 4)), expected)


def test_pooling_by_a_fraction_averages_by_area():
    cells = randn(2, 6, 10)
    torch.testing.assert_close(
        pool(cells, (4, 4)), pool(cells.repeat_interleave(2, 1).repeat_interleave(2, 2), (4, 4))
    )


def test_a_supplied_domain_is_drawn_at_its_own_resolution():
    texture = torch.rand(1, 1, 1, 16, 16)
    term = ConstantTerm(Ranges(4, 2), torch.zeros(1, 1, 4), torch.ones(1, 1, 4, 1), texture)
    torch.testing.assert_close(term(8)[0, 0, 16:, :16], texture[0, 0, 0])


def test_learned_domains_get_gradients():
    learned, domains = LearnedDomains(2, 1, (4, 4), gain=10), SOURCES["whole"]()
    term = ConstantTerm(
        domains.ranges, torch.zeros(1, 1, 4), torch.full((1, 1, 4, 2), 0.25), learned()
    )
    Collage(domains, torch.zeros(1, 1, 4, 1), term).decode().image.sum().backward()
    assert (learned.patches.grad == 10).all()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Ranges(10, 4), "do not tile"),
        (lambda: Ranges(8, 4, overlap=3), "overlap"),
        (lambda: CellDomains(Ranges(8, 4), 2), "between a range"),
        (lambda: Collage(SOURCES["whole"](), torch.ones(1, 1, 4, 1), None), "not a contraction"),
        (lambda: Collage(SOURCES["whole"](), torch.zeros(1, 1, 3, 1), None), "weights must be"),
        (lambda: random_collage(SOURCES["whole"]()).decode(1.5), "whole number"),
        (lambda: random_collage(SOURCES["whole"]()).solve(100), "at most"),
    ],
)
def test_misuse_is_named(make, cause):
    with pytest.raises(CollageError, match=cause):
        make()


def test_the_iteration_does_not_wait_for_nan():
    constant = torch.tensor([1.0, torch.nan]).view(2, 1, 1, 1)
    solution = iterate(lambda image: image / 2 + constant, constant, 2000, 1e-4)
    assert (solution.steps, solution.image[0].item()) == (14, pytest.approx(2, abs=1e-4))
