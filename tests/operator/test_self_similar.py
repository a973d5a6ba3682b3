"""On exactly self-similar signals, magnification must give the true detail."""

import pytest
import torch

from collage.operator import CellDomains, Collage, ConstantTerm, Ranges
from collage.operator.cells import pool
from tests.helpers.self_similar import SPONGE_WEIGHT, graded_sponge, ramp, sponge, takagi


@pytest.mark.parametrize("scale", [1, 4, 64])
def test_the_takagi_function(scale):
    # T(x/2) = T(x)/2 + x/2, and T((x + 1)/2) = T(x)/2 − x/2 + 1/2.
    ranges = Ranges((16,), 8)
    weights = torch.full((1, 1, 2, 1), 0.5, dtype=torch.float64)
    offsets = torch.tensor([0.0, 0.5], dtype=torch.float64).view(1, 1, 2)
    slopes = torch.tensor([0.5, -0.5], dtype=torch.float64).view(1, 1, 2, 1)
    constant = ConstantTerm(ranges, offsets, slopes, ramp(512)[None])
    decoded = Collage(CellDomains(ranges), weights, constant).decode(scale, tolerance=1e-13)
    torch.testing.assert_close(decoded.image[0], takagi(16 * scale), atol=1e-12, rtol=0)


@pytest.fixture
def menger():
    ranges = Ranges((3, 3, 3), 1)
    kept = sponge(1).double().view(1, 1, 27)
    constant = ConstantTerm(ranges, (1 - SPONGE_WEIGHT) * kept)
    return Collage(CellDomains(ranges), SPONGE_WEIGHT * kept[..., None], constant)


@pytest.mark.parametrize("levels", [1, 2, 3])
def test_the_menger_sponge(menger, levels):
    volume = menger.decode(3 ** (levels - 1), tolerance=1e-13).image[0]
    torch.testing.assert_close(volume, graded_sponge(levels), atol=1e-12, rtol=0)

    solid = volume[0] > 1 - SPONGE_WEIGHT**levels
    assert torch.equal(solid, sponge(levels))
    assert solid.sum() == 20**levels


def test_the_menger_sponge_with_a_scale_for_each_axis(menger):
    volume = menger.decode((1, 9, 3), tolerance=1e-13).image[0]
    torch.testing.assert_close(volume, pool(graded_sponge(3), (3, 27, 9)), atol=1e-12, rtol=0)
