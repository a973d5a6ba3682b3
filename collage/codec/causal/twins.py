"""Twins: samples that repeat their left or upper neighbour because the band was resampled.

Reprojecting by nearest neighbours doubles samples along slanted lines, so that no whole row or
column repeats. Which pairs nearby are equal shows where those lines run.
"""

import numpy as np

from collage.codec.causal.canvas import Canvas, at
from collage.codec.kernels.compiling import inlined

DIRECTIONS = 2  # left and up

_SITUATIONS = 1024


def new_twins() -> np.ndarray:
    """Return how often a sample was no twin and a twin, by direction and situation."""
    return np.zeros((DIRECTIONS, _SITUATIONS, 2), np.int64)


@inlined
def twin_situation(canvas: Canvas, place: int, along: int, across: int) -> int:
    """Return ten bits that say which pairs near a sample are equal.

    Args:
        canvas: The canvas.
        place: The sample.
        along: The distance back to its possible twin.
        across: The distance back in the other direction.
    """
    reference = place + canvas.plane
    pairs = (
        (place - across, along),
        (place - 2 * across, along),
        (place - 3 * across, along),
        (place - along, along),
        (place - along, across),
        (place - along - across, along),
        (place - canvas.row + 1, along),
        (reference, along),
        (reference - across, along),
        (reference + canvas.plane, along),
    )
    situation = 0
    for first, distance in pairs:
        is_equal = at(canvas.levels, first) == at(canvas.levels, first - distance)
        situation = situation << 1 | is_equal
    return situation
