import numpy as np
import pytest
import torch
import torch.nn.functional as F

from collage import CollageError
from collage.operator import NeighbourhoodDomains, Ranges
from collage.operator.neighbourhood import POOLED, SHIFTS
from tests.helpers.collages import DOMAINS, corners, randn, random_collage

MARGIN = 20


@pytest.mark.parametrize(
    ("dtype", "scale"), [(torch.float64, 1), (torch.float64, 2), (torch.float32, 3)]
)
def test_neighbourhood_domains_match_a_plain_loop(dtype, scale):
    domains = NeighbourhoodDomains(Ranges((8, 12), 4))
    side = 4 * scale
    weights = randn(1, 1, 6, 19).to(dtype)
    image = randn(1, 1, 8 * scale, 12 * scale).to(dtype)
    pooled = F.avg_pool2d(image, 2)

    def cell(source, top, left):
        padded = np.pad(source[0, 0].numpy(), MARGIN, mode="edge")
        return padded[MARGIN + top :, MARGIN + left :][:side, :side]

    expected = np.zeros(image.shape[2:])
    for k, (top, left) in enumerate(corners(expected.shape, (side, side), (side, side))):
        cells = [
            cell(pooled, top // 2 + (y - 1) * scale, left // 2 + (x - 1) * scale) for y, x in POOLED
        ]
        for y, x in SHIFTS:
            one_way = cell(image, top + scale * y, left + scale * x)
            other_way = cell(image, top - scale * y, left - scale * x)
            cells.append((one_way + other_way) / 2)
        painted = np.tensordot(weights[0, 0, k].numpy(), cells, 1)
        expected[top : top + side, left : left + side] = painted

    np.testing.assert_allclose(domains.mix(weights, image, scale)[0, 0], expected, atol=1e-5)


@pytest.mark.parametrize("size", [(8,), (8, 8, 8)])
def test_sequences_and_volumes_are_refused(size):
    with pytest.raises(CollageError, match="must be two-dimensional"):
        NeighbourhoodDomains(Ranges(size, 4))


def test_a_scale_for_each_axis_is_refused():
    with pytest.raises(CollageError, match="different scale for each axis"):
        random_collage(DOMAINS["neighbourhood"]()).decode((1, 2))
