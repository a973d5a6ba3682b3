"""The spread: how far a sample is expected to lie from its prediction.

It is a weighted sum of the sizes of errors nearby, in this plane and in its references, and of the
sizes of the near domains. The weights are positive, and are learned as the plane is coded.
"""

import numpy as np

from collage.codec.causal.canvas import Canvas, at
from collage.codec.kernels.compiling import Record, inlined, records
from collage.codec.kernels.vectors import LANES, Vector, load, store, total

# The errors that count, as (plane, down, right).
_NEARBY = (
    *((0, 0, -1), (0, -1, 0), (0, -1, -1), (0, -1, 1), (0, 0, -2), (0, -2, 0)),
    *((0, -1, -2), (0, -1, 2), (0, -2, -1), (0, -2, 1), (0, 0, -3), (0, -3, 0)),
    *((0, -2, -2), (0, -2, 2), (0, -1, 3), (0, 0, -4), (0, -4, 0)),
    *((1, 0, 0), (1, 0, -1), (1, -1, 0), (1, 0, 1), (1, 1, 0), (1, 1, 1), (1, 1, -1)),
    *((2, 0, 0), (2, 0, 1), (2, 1, 0), (3, 0, 0)),
)
_COUNT = len(_NEARBY)
# The other lanes: 1, the mean errors along the row and in the columns around, and the prediction.
_CONSTANT, _IN_ROW, _IN_COLUMNS, _CHANGE = range(_COUNT, LANES)
_COLUMNS = 5

_LEAST_SPREAD = np.float32(0.04)
_MAX_SURPRISE = np.float32(16)
_RATE = np.float32(0.16)
_ROW_RATE = np.float32(0.06)
_COLUMN_RATE = np.float32(0.2)
_ONE = np.float32(1)
_TINY = np.float32(2**-26)  # keeps what fades from becoming subnormal

_SPREAD = np.dtype(
    [
        ("errors", "f4", LANES),
        ("error_weights", "f4", LANES),
        ("domain_weights", "f4", LANES),
        ("distances", "i8", _COUNT),
    ]
)


def new_spread(canvas: Canvas) -> np.ndarray:
    """Return one record, the state at the start of a plane."""
    spread = records(_SPREAD, 1)
    spread["distances"] = [canvas.distance(*neighbour) for neighbour in _NEARBY]
    spread["errors"][0, _CONSTANT] = 1
    spread["error_weights"] = 0.04
    spread["error_weights"][0, :2] = 0.1
    spread["error_weights"][0, _CONSTANT:] = 0.2
    spread["domain_weights"] = 0.005
    return spread


def new_columns(canvas: Canvas) -> np.ndarray:
    """Return the fading mean of the errors' sizes in each column, with two more at each end."""
    return np.zeros(canvas.width + _COLUMNS - 1, np.float32)


@inlined
def usual_error(columns: np.ndarray, column: int) -> np.float32:
    """Return the mean size of the errors in the columns around this one."""
    errors = at(columns, column)
    for step in range(1, _COLUMNS):
        errors += at(columns, column + step)
    return errors * np.float32(1 / _COLUMNS)


@inlined
def expect(
    spread: Record,
    canvas: Canvas,
    place: int,
    domains: Vector,
    usual: np.float32,
    change: np.float32,
) -> np.float32:
    """Return the spread at a place.

    Args:
        spread: The record from `new_spread`.
        canvas: The canvas.
        place: The sample.
        domains: Its near domains.
        usual: Its `usual_error`.
        change: Its prediction less its left neighbour.
    """
    for lane in range(_COUNT):
        spread.errors[lane] = at(canvas.errors, place + spread.distances[lane])
    spread.errors[_IN_COLUMNS] = usual
    spread.errors[_CHANGE] = change
    from_errors = abs(load(spread.errors)) * load(spread.error_weights)
    from_domains = abs(domains) * load(spread.domain_weights)
    return total(from_errors + from_domains) + _LEAST_SPREAD


@inlined
def learn_spread(
    spread: Record,
    columns: np.ndarray,
    column: int,
    domains: Vector,
    expected: np.float32,
    size: np.float32,
) -> None:
    """Update the weights and the moving averages, once a sample's error is known.

    `expected` is the spread that `expect` gave, and `size` is the error's magnitude. The update is
    multiplicative: each weight changes in proportion to its term's share of the spread.
    """
    inverse = _ONE / expected
    surprise = min(size * inverse, _MAX_SURPRISE)  # 1 if the error was just as large as expected
    step = (surprise - _ONE) * inverse * _RATE
    weights = load(spread.error_weights)
    growth = abs(load(spread.errors)) * weights * step
    store(spread.error_weights, weights + weights * growth + _TINY)
    weights = load(spread.domain_weights)
    growth = abs(domains) * weights * step
    store(spread.domain_weights, weights + weights * growth + _TINY)

    spread.errors[_IN_ROW] += (size - spread.errors[_IN_ROW]) * _ROW_RATE + _TINY
    own = column + _COLUMNS // 2
    columns[own] += (size - columns[own]) * _COLUMN_RATE + _TINY
