"""Prediction for the small planes that are coded without a network: the base and the step offsets.

Both have one value for each block of 32×32 px. The base is the lowest-resolution level of the code,
and an offset scales a block's quantiser step under the perceptual tune.

A plane is filled in from coarse to fine, in stages. Each value is predicted from four known ones,
two on each of two lines through it. Its expected error follows from how much those four differ,
and from how badly they were predicted themselves. All arithmetic is in integers.

`SymbolWriter.write_planes` and `SymbolReader.read_planes` in `entropy.py` code the residuals.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

MAX_BASE = 2**20  # the largest magnitude of a value, which keeps every residual a valid symbol

# The directions (down, across) of the two lines through a value.
_DIAGONALS = np.array([[1, 1], [1, -1]])
_AXES = np.array([[1, 0], [0, 1]])


class Prediction(NamedTuple):
    """What is known about the values of one stage before they are coded.

    Attributes:
        places: Shape (place,), their positions in a flattened plane.
        values: Shape (plane, place), the predicted values.
        expected_errors: Shape (plane, place), positive. It grows with the likely residual.
    """

    places: np.ndarray
    values: np.ndarray
    expected_errors: np.ndarray


class _Stage(NamedTuple):
    """Positions in a flattened plane."""

    places: np.ndarray  # (place,)
    neighbours: np.ndarray  # (line, side, place), all of them known from earlier stages


def fill_planes(
    first: np.ndarray, rows: int, columns: int, residuals_for: Callable[[Prediction], np.ndarray]
) -> np.ndarray:
    """Build planes stage by stage from their residuals. The encoder and the decoder both run this.

    Args:
        first: Shape (plane,), the top left value of each plane.
        rows: The height of a plane.
        columns: The width of a plane.
        residuals_for: Called for each stage. It returns the true values less the predicted ones.

    Returns:
        int64 of shape (plane, row, column).
    """
    values = np.repeat(first.astype(np.int64)[:, None], rows * columns, axis=1)
    errors = np.zeros_like(values)
    for stage in _stages(rows, columns):
        known = values[:, stage.neighbours]  # (plane, line, side, place)
        predicted = _interpolate(known)
        disagreement = np.abs(known - predicted[:, None, None])
        expected_errors = (disagreement + errors[:, stage.neighbours] + 1).sum((1, 2))

        residuals = residuals_for(Prediction(stage.places, predicted, expected_errors))
        values[:, stage.places] = predicted + residuals
        errors[:, stage.places] = np.abs(residuals)
    return values.reshape(-1, rows, columns)


def _interpolate(known: np.ndarray) -> np.ndarray:
    """The rounded, weighted mean of (plane, line, side, place). The smoother line counts more."""
    changes = np.abs(known[:, :, 0] - known[:, :, 1])
    changes_of_other_line = changes[:, ::-1]
    weights = changes_of_other_line + changes.sum(1, keepdims=True) // 4 + 1
    weighted_sum = (known.sum(2) * weights).sum(1)
    total_weight = 2 * weights.sum(1)
    return (weighted_sum + total_weight // 2) // total_weight


@lru_cache(maxsize=16)
def _stages(rows: int, columns: int) -> list[_Stage]:
    """The order in which a plane is filled in.

    The known values form a square grid, whose spacing is halved again and again. Each time, the
    centres of the squares come first, and then the middles of their sides.
    """
    points = np.indices((rows, columns)).reshape(2, -1).T
    halvings = (max(rows, columns) - 1).bit_length()
    stages = []
    for exponent in reversed(range(halvings)):
        spacing = 2**exponent
        on_grid = (points % spacing == 0).all(1)
        odd_coordinates = (points // spacing % 2).sum(1)
        centres = points[on_grid & (odd_coordinates == 2)]
        middles = points[on_grid & (odd_coordinates == 1)]
        for new_points, directions in ((centres, _DIAGONALS), (middles, _AXES)):
            if len(new_points):
                stages.append(_stage(new_points, spacing * directions, rows, columns))
    return stages


def _stage(points: np.ndarray, offsets: np.ndarray, rows: int, columns: int) -> _Stage:
    """The stage of `points` (place, 2), whose neighbours lie at ± `offsets` (line, 2)."""
    strides = np.array([columns, 1])
    offsets = offsets[:, None, None]
    around = np.concatenate([points - offsets, points + offsets], axis=1)
    inside = ((around >= 0) & (around < (rows, columns))).all(3)
    neighbours = around @ strides

    # At an edge, a neighbour that lies outside is replaced by the one opposite it.
    neighbours = np.where(inside, neighbours, neighbours[:, ::-1])
    # A line that has fewer neighbours inside than the other line is replaced by that line.
    sides_inside = inside.sum(1, keepdims=True)
    neighbours = np.where(sides_inside < sides_inside[::-1], neighbours[::-1], neighbours)
    return _Stage(points @ strides, neighbours)
