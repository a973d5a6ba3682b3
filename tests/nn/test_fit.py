import numpy as np
import pytest
import scipy.optimize
import torch

from collage import CollageError
from collage.arrays.tensors import to_tensor
from collage.nn import fit_collage
from collage.operator import CellDomains, ChosenDomains, Collage, ConstantTerm, Ranges, transforms
from collage.operator.collage import MAX_LIPSCHITZ
from tests.helpers.collages import randn
from tests.helpers.self_similar import graded_sponge, ramp, takagi


def test_the_takagi_function_is_found_from_its_samples():
    collage = fit_collage(takagi(32), 16, patches=ramp(1024))
    magnified = collage.decode(64, tolerance=1e-13).image[0]
    torch.testing.assert_close(magnified, takagi(2048), atol=1e-10, rtol=0)


def test_the_menger_sponge_is_found_from_two_of_its_levels():
    collage = fit_collage(graded_sponge(2), 3, domain_size=9)
    magnified = collage.decode(3, tolerance=1e-13).image[0]
    torch.testing.assert_close(magnified, graded_sponge(3), atol=1e-10, rtol=0)


def test_each_range_finds_the_one_domain_that_made_it():
    turns = transforms(rotations=True)
    domains = CellDomains(Ranges(32, 8), 16, transforms=turns)
    chosen = ChosenDomains(domains, torch.randint(domains.count, (1, 2, 16)))
    weights = 0.7 * randn(1, 2, 16, 1).sign()
    truth = Collage(chosen, weights, ConstantTerm(domains.ranges, randn(1, 2, 16)))

    found = fit_collage(truth.solve()[0], 8, transforms=turns, domains_per_range=1)
    assert torch.equal(found.weights.abs().argmax(3), chosen.choice)
    torch.testing.assert_close(
        found.decode(2, tolerance=1e-12).image, truth.decode(2, tolerance=1e-12).image
    )


def test_the_weights_are_the_best_that_contract():
    signal = randn(1, 32)
    collage = fit_collage(signal, 8, domain_stride=8, domains_per_range=3)
    assert collage.lipschitz().item() == pytest.approx(MAX_LIPSCHITZ)  # so the constraint binds
    errors = (collage.step(signal[None]) - signal).view(4, 8).square().sum(1)

    domains = signal[0].unfold(0, 16, 8).reshape(3, 8, 2).mean(2).numpy()
    # Each weight is the difference of two positive numbers, which makes the constraint linear.
    columns = np.concatenate([domains, -domains])
    for cell, error in zip(signal.view(4, 8).numpy(), errors, strict=True):
        best = scipy.optimize.minimize(
            lambda parts, cell=cell: 8 * np.var(cell - parts @ columns),
            np.zeros(6),
            bounds=[(0, None)] * 6,
            constraints={"type": "ineq", "fun": lambda parts: MAX_LIPSCHITZ - parts.sum()},
            tol=1e-12,
        )
        assert error.item() == pytest.approx(best.fun, rel=1e-6)


@pytest.mark.parametrize("overlap", [0, 1])
def test_more_domains_fit_a_photo_better(photo, overlap):
    image = to_tensor(photo.resize((48, 32)))[0]
    errors = []
    for most in (1, 4):
        collage = fit_collage(image, 4, overlap=overlap, domains_per_range=most)
        assert (collage.weights != 0).sum(3).max() == most
        errors.append((collage.decode().image - image).square().mean())
    error_of_means = Ranges((32, 48), 4).split(image[None]).var(3, correction=0).mean()
    assert errors[1] < errors[0] < error_of_means


@pytest.mark.parametrize("factor", [2.0**-80, 2.0**80])
def test_the_magnitude_of_the_signal_does_not_matter(factor):
    signal = torch.randn(2, 64)
    expected = fit_collage(signal, 8).weights
    torch.testing.assert_close(fit_collage(factor * signal, 8).weights, expected)


@pytest.mark.parametrize("value", [0.0, 0.3])
def test_a_flat_signal_needs_no_weights(value):
    signal = torch.full((1, 12, 12), value)
    collage = fit_collage(signal, 3)
    assert not collage.weights.any()
    torch.testing.assert_close(collage.decode().image[0], signal)


def test_integers_and_autocast_are_fitted_in_float32():
    signal = torch.randint(256, (1, 64), dtype=torch.uint8)
    with torch.autocast("cpu", torch.bfloat16):
        collage = fit_collage(signal, 8)
    assert torch.equal(collage.weights, fit_collage(signal.float(), 8).weights)


@pytest.mark.parametrize(
    ("signal", "options", "cause"),
    [
        (np.zeros((1, 8)), {}, "torch tensor"),
        (torch.zeros(8), {}, "must be of shape"),
        (torch.zeros(0, 8), {}, "must be of shape"),
        (torch.zeros(1, 10), {}, "do not tile"),
        (torch.full((1, 8), torch.nan), {}, "NaN"),
        (torch.zeros(1, 8), {"domains_per_range": 0}, "domains_per_range"),
        (torch.zeros(1, 8), {"patches": torch.zeros(1, 4)}, "patches must be"),
        (torch.zeros(1, 8), {"patches": torch.full((1, 1, 4), torch.inf)}, "patches have"),
        (torch.zeros(1, 2**17), {}, "too many weights"),
    ],
)
def test_misuse_is_named(signal, options, cause):
    with pytest.raises(CollageError, match=cause):
        fit_collage(signal, 4, **options)
