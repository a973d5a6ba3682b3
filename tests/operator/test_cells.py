import itertools

import pytest
import torch
import torch.nn.functional as F

from collage.operator.cells import overlap_add, pool
from tests.helpers.collages import randn


def test_half_overlapping_patches_add_up_as_fold_does():
    patches = randn(2, 3, 4, 5, 6, 8)
    columns = patches.permute(0, 1, 4, 5, 2, 3).reshape(2, -1, 20)
    expected = F.fold(columns, (15, 24), (6, 8), stride=(3, 4))
    torch.testing.assert_close(overlap_add(patches, (3, 4)), expected)


@pytest.mark.parametrize(
    ("grid", "patch", "stride", "sides"),
    [
        ((5,), (6,), (4,), (22,)),
        ((2, 3), (5, 4), (3, 2), (8, 8)),
        ((2, 3, 2), (4, 5, 6), (2, 3, 4), (6, 11, 10)),
    ],
)
def test_overlapping_patches_add_up_as_in_a_plain_loop(grid, patch, stride, sides):
    patches = randn(1, 1, *grid, *patch)
    expected = torch.zeros(sides, dtype=torch.float64)
    for position in itertools.product(*map(range, grid)):
        place = [
            slice(index * step, index * step + side)
            for index, step, side in zip(position, stride, patch, strict=True)
        ]
        expected[*place] += patches[0, 0, *position]
    torch.testing.assert_close(overlap_add(patches, stride)[0, 0], expected)


@pytest.mark.parametrize("source", [(10,), (6, 10), (6, 4, 10)])
def test_pooling_by_a_fraction_averages_by_area(source):
    cells = randn(2, *source)
    doubled = cells
    for axis in range(1, cells.ndim):
        doubled = doubled.repeat_interleave(2, axis)
    size = (4,) * len(source)
    torch.testing.assert_close(pool(cells, size), pool(doubled, size))
