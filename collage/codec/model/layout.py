"""The code's three levels, and the order of the coefficients in each.

Cells of 8 px have 189 `fine` coefficients each. Their DC values form a small image, whose cells of 4 have
45 `coarse` coefficients each, and the DC values of those are the `base`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

RANGE = 4  # pixels a side that share one set of the collage's weights
MESSAGE = 32  # numbers that a fine cell sends to its neighbours
BAND_CELLS = 2048  # the most cells of a pass whose symbols are written together
BLOCKS = 3  # of the post-filter
LEAST_PEAK = 0.01  # of the range that a block gives to its bytes
MAX_WEIGHT = (
    63  # of a layer on bytes. With seven bits, no processor's 16-bit sums of two products overflow.
)
MAX_BIAS = 2**22
PATCH_GRID = 2**18  # stored patches lie on it, which makes synthesis exact in float64
STRONGEST = 63  # of the fine coefficients, those whose sizes the post-filter is told

# The context model's activations are multiples of 1/UNIT within ±LIMIT.
UNIT = 64
LIMIT = 16.0
SIGNED_UNIT, POSITIVE_UNIT = 8, 16  # the same for those that are bytes, with and without a sign
INDEX_GAIN = 8  # from its output to a table's index
MAX_MEAN = 128.0
KNEES = (
    (2, 1 / 2),
    (12, 3 / 16),
    (80, 1 / 16),
)  # of the companding curve: up to where each slope is added
COMPANDED = np.sum(
    [slope * np.minimum(np.arange(81), knee) for knee, slope in KNEES], 0
)  # its values at 0 to 80


@dataclass(frozen=True)
class Level:
    """size: a cell's side. groups: coefficients coded together. The first `signed` groups get means."""

    name: str
    size: int
    groups: tuple[int, ...]
    signed: int

    @property
    def count(self) -> int:
        return sum(self.groups)

    @cached_property
    def order(self) -> np.ndarray:
        """Numbers (channel · size² + patch) of all patches but the DC ones, from the usually strongest down."""
        channel, u, v = np.indices((3, self.size, self.size)).reshape(3, -1)
        rank = (u * u + v * v) * np.array([2, 9, 14])[channel] + np.array([0, 5, 6])[channel]
        order = rank.argsort(kind="stable")
        return order[order % self.size**2 > 0]


FINE = Level("fine", 8, (2, 5, 9, 14, 23, 40, 96), 5)
COARSE = Level("coarse", 4, (3, 12, 30), 3)
