"""The code's three levels, and the order of the coefficients in each.

Each cell of 8×8 px has three DC values and 189 *fine* coefficients. The DC values form a small
image, whose cells of 4×4 have 45 *coarse* coefficients each. The DC values of those cells are the
*base*.

A level's coefficients are coded in *groups*, from strong to weak. Each group takes two *passes*,
one for each half of a checkerboard of cells. A pass is cut into *stripes* of cells.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

STRIPE_CELLS = 2048  # the most cells of a pass whose symbols are written together

# A coefficient's rank is slope · frequency² + offset, with one slope and offset for luma and for
# each chroma channel. Low ranks are coded first.
_RANK_SLOPES = np.array([2, 9, 14])
_RANK_OFFSETS = np.array([0, 5, 6])


@dataclass(frozen=True)
class Level:
    """The coarse or the fine level.

    Attributes:
        name: The prefix of its tensors in a model file.
        size: The side of a cell, in pixels of the image that this level transforms.
        groups: The number of coefficients in each group.
        groups_with_means: The context model predicts means for this many groups, from the first.
    """

    name: str
    size: int
    groups: tuple[int, ...]
    groups_with_means: int

    @property
    def count(self) -> int:
        """The number of coefficients of a cell, without its DC values."""
        return sum(self.groups)

    @property
    def group_slices(self) -> list[slice]:
        """Where each group lies among a cell's coefficients."""
        edges = accumulate(self.groups, initial=0)
        return [slice(start, stop) for start, stop in pairwise(edges)]

    @cached_property
    def order(self) -> np.ndarray:
        """The patch of each coefficient, numbered as channel · size² + patch, in coding order."""
        channel, u, v = np.indices((3, self.size, self.size)).reshape(3, -1)
        rank = (u * u + v * v) * _RANK_SLOPES[channel] + _RANK_OFFSETS[channel]
        order = rank.argsort(kind="stable")
        is_dc = order % self.size**2 == 0
        return order[~is_dc]

    @cached_property
    def order_with_dc(self) -> np.ndarray:
        """As `order`, but after the three DC patches. It is a permutation of all patches."""
        return np.concatenate([np.arange(3) * self.size**2, self.order])


FINE = Level("fine", size=8, groups=(2, 5, 9, 14, 23, 40, 96), groups_with_means=5)
COARSE = Level("coarse", size=4, groups=(3, 12, 30), groups_with_means=3)
