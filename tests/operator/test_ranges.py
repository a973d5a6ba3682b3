import pytest
import torch

from collage import CollageError
from collage.operator import ConstantTerm, Ranges


def test_one_number_stands_for_every_axis():
    assert Ranges(16, 4).grid == (4, 4)
    assert Ranges((1024,), 16).grid == (64,)
    assert Ranges((16, 16, 16), 4).grid == (4, 4, 4)
    assert Ranges(16, (2, 4, 8)).grid == (8, 4, 2)


@pytest.mark.parametrize("size", [(12,), (4, 12), (8, 4, 12)])
def test_assembling_undoes_splitting(size):
    ranges = Ranges(size, 2)
    signal = torch.randn(2, 3, *size)
    assert torch.equal(ranges.assemble(ranges.split(signal)), signal)


@pytest.mark.parametrize("overlap", [1, 2])
@pytest.mark.parametrize(
    ("size", "scale", "sides"),
    [((12,), 3, (36,)), ((12, 12), 3, (36, 36)), ((8, 4, 12), (1, 3, 2), (8, 12, 24))],
)
def test_overlapping_ranges_sum_to_one(size, scale, sides, overlap):
    ranges = Ranges(size, 4, overlap)
    painted = ConstantTerm(ranges, torch.ones(1, 1, ranges.count))(scale)
    torch.testing.assert_close(painted, torch.ones(1, 1, *sides))


def test_overlapping_ranges_leave_no_step():
    checkerboard = torch.arange(9.0).view(1, 1, 9) % 2
    painted = ConstantTerm(Ranges(12, 4, overlap=2), checkerboard)(40)
    assert painted.diff().abs().max() < 0.011


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((10, 4), "do not tile"),
        (((8, 8, 10), 4), "do not tile"),
        ((8, 4, 3), "overlap"),
        ((8, 0), "positive whole numbers"),
        ((8, 2.0), "positive whole numbers"),
        (((8, 8, 8, 8), 4), "1 to 3 axes"),
        (((8, 8, 8), (4, 4)), "does not fit a 3-dimensional"),
    ],
)
def test_impossible_ranges_are_refused(arguments, cause):
    with pytest.raises(CollageError, match=cause):
        Ranges(*arguments)
