"""The shortcut for flat areas and long copies, which make up most of a mask or a screenshot.

If a sample's surroundings are the same as those at the left neighbour's offset, one flag says
whether the sample is the same too. If so, nothing else is computed or learned. The flag is coded
only in situations in which it has nearly always been true. A *situation* is a small context of
seven bits, which selects a pair of counters.
"""

import numpy as np

from collage.codec.causal.canvas import Canvas, at
from collage.codec.causal.far import NEAREST, Far
from collage.codec.causal.plan import MAX_REFERENCES
from collage.codec.kernels.compiling import inlined, int64

NO_SHORTCUT = -1
_SITUATIONS = 128
_TRUSTED_ODDS = 128
_LEAST_RIGHT = 32


def new_shortcuts() -> np.ndarray:
    """Return how often the copy was wrong and right in each situation, at the start of an array."""
    return np.zeros((_SITUATIONS, 2), np.int64)


@inlined
def _differs(canvas: Canvas, place: int, offset: int) -> bool:
    return at(canvas.levels, place) != at(canvas.levels, place - offset)


@inlined
def situation_at(far: Far, canvas: Canvas, place: int, column: int) -> int:
    """Return `NO_SHORTCUT` if the surroundings differ, and else seven bits of further evidence."""
    offset = far.offsets[column]
    for index in range(NEAREST):
        if _differs(canvas, place + far.search[0].nearest[index], offset):
            return NO_SHORTCUT
    for plane in range(1, MAX_REFERENCES + 1):
        if _differs(canvas, place + plane * canvas.plane, offset):
            return NO_SHORTCUT

    copy = at(canvas.levels, place - offset)
    situation = int64(canvas.references > 0)
    situation |= (copy != at(canvas.levels, place - 1)) << 1
    situation |= (copy != at(canvas.levels, place - canvas.row)) << 2
    situation |= (copy != at(canvas.levels, place - far.offsets[column + 1])) << 3
    situation |= _differs(canvas, place - 4, offset) << 4
    situation |= _differs(canvas, place - canvas.row + 4, offset) << 5
    situation |= _differs(canvas, place - 4 * canvas.row, offset) << 6
    return situation


@inlined
def is_trusted(counts: np.ndarray) -> bool:
    """Return whether the copy has been right often enough in a situation to take the shortcut."""
    return counts[1] > _TRUSTED_ODDS * counts[0] + _LEAST_RIGHT
