"""The plane that is being coded and the planes that it refers to, laid out for the kernels.

Each plane has a margin, so that every sample has all its neighbours. The planes follow each other
in one flat array. A sample's index in it is its *place*, and a neighbour lies a fixed distance off.
"""

from typing import Any, NamedTuple

import numpy as np

from collage.codec.causal.plan import MAX_REFERENCES
from collage.codec.kernels.compiling import inlined

MARGIN = 4


class Canvas(NamedTuple):
    """Plane 0 is being coded, and the planes 1 to 3 are its references, such as earlier bands.

    Attributes:
        levels: int64, the samples of all planes. Those of missing references are zero.
        errors: float32, in the same layout: each sample less its prediction.
        holes: Booleans in the layout of one plane, true for the samples that are not coded.
        height: The number of rows, without the margins.
        width: The number of columns, without the margins.
        row: The distance from a sample to the one below it.
        plane: The distance from a sample to the same one in the next plane.
        top: The highest level that a sample of plane 0 may have. The lowest is 0.
        references: How many references there are.
    """

    levels: np.ndarray
    errors: np.ndarray
    holes: np.ndarray
    height: int
    width: int
    row: int
    plane: int
    top: int
    references: int

    def inside(self, array: np.ndarray) -> np.ndarray:
        """Return a view of one of the arrays, as (plane, row, column) without the margins."""
        return self.with_margins(array)[:, MARGIN:-MARGIN, MARGIN:-MARGIN]

    def with_margins(self, array: np.ndarray) -> np.ndarray:
        """Return a view of one of the arrays, as (plane, row, column)."""
        return array.reshape(-1, self.height + 2 * MARGIN, self.row)

    def distance(self, plane: int, down: int, right: int) -> int:
        """Return the distance from a sample of plane 0 to a neighbour in any plane."""
        return plane * self.plane + down * self.row + right


def blank_canvas(height: int, width: int, top: int, references: int) -> Canvas:
    """Return a canvas of zeros."""
    row = width + 2 * MARGIN
    plane = (height + 2 * MARGIN) * row
    size = (1 + MAX_REFERENCES) * plane
    levels = np.zeros(size, np.int64)
    errors = np.zeros(size, np.float32)
    holes = np.zeros(plane, bool)
    return Canvas(levels, errors, holes, height, width, row, plane, top, references)


@inlined
def at(array: np.ndarray, place: int) -> Any:
    """Return `array[place]`. An unsigned index spares numba its test for a negative one."""
    return array[np.uint64(place)]


@inlined
def fill_margins(canvas: Canvas, start: int) -> None:
    """Before the row that starts at a place, continue the row above it to the left and right."""
    first = start - canvas.row
    last = first + canvas.width - 1
    for step in range(1, MARGIN + 1):
        _copy(canvas, first, start - step)
        _copy(canvas, last, last + step)


@inlined
def fill_above(canvas: Canvas, place: int) -> None:
    """Before a sample of the first row, repeat its left neighbour in the margin above it."""
    for up in range(1, MARGIN + 1):
        for right in range(MARGIN + 1):
            _copy(canvas, place - 1, place - up * canvas.row + right)


@inlined
def _copy(canvas: Canvas, source: int, target: int) -> None:
    canvas.levels[target] = canvas.levels[source]
    canvas.errors[target] = canvas.errors[source]
