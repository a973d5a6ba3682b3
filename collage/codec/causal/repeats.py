"""Rows and columns that repeat the one before them, as in a band that was enlarged."""

from typing import NamedTuple

import numpy as np


class Repeats(NamedTuple):
    """Booleans that say which rows and columns are repeats. The first of each never is.

    A *cell* is a sample that is no repeat, with its repeats to the right and below.
    """

    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Repeats":
        """Return the repeats of a plane that has none."""
        height, width = shape
        return cls(np.zeros(height, bool), np.zeros(width, bool))

    @classmethod
    def of(cls, plane: np.ndarray) -> "Repeats":
        """Find the repeats in a plane of integers."""
        rows = (plane[1:] == plane[:-1]).all(axis=1)
        columns = (plane[:, 1:] == plane[:, :-1]).all(axis=0)
        return cls(np.append(False, rows), np.append(False, columns))

    @property
    def are_any(self) -> bool:
        """Whether anything is left out."""
        return bool(self.rows.any() or self.columns.any())

    def firsts(self, plane: np.ndarray) -> np.ndarray:
        """Return the first sample of each cell."""
        return plane[~self.rows][:, ~self.columns] if self.are_any else plane

    def means(self, plane: np.ndarray) -> np.ndarray:
        """Return the mean of each cell of a plane of levels, rounded down."""
        if not self.are_any:
            return plane
        sums = plane.astype(np.int64)
        sizes = []
        for axis, repeats in enumerate(self):
            starts = np.flatnonzero(~repeats)
            sums = np.add.reduceat(sums, starts, axis)
            sizes.append(np.diff(starts, append=len(repeats)))
        return sums // np.outer(*sizes)

    def expand(self, cells: np.ndarray) -> np.ndarray:
        """Undo `firsts`."""
        if not self.are_any:
            return cells
        cell_of_row = np.cumsum(~self.rows) - 1
        cell_of_column = np.cumsum(~self.columns) - 1
        return cells[cell_of_row][:, cell_of_column]
