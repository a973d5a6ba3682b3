"""Averaging an ordinary image over the pixels of a view."""

import torch
from torch import Tensor

from collage.art.axes import Axis
from collage.operator.cells import pool

# Along each axis, an output pixel should cover at least this many pixels of the image it samples.
OVERSAMPLING = 2
# It must cover this many pixels of a halving, for that to be sampled instead of the image.
HALVING_OVERSAMPLING = 2 * OVERSAMPLING
MIN_SIDE_TO_HALVE = 8


class Pyramid:
    """An image (channel, height, width) that spans the picture, and its repeated halvings."""

    def __init__(self, image: Tensor) -> None:
        self.image = image
        self._halvings = []
        while min(image.shape[1:]) >= MIN_SIDE_TO_HALVE:
            _, height, width = image.shape
            image = pool(image, (height // 2, width // 2))
            self._halvings.append(image)

    def means(self, rows: Axis, columns: Axis, turn: int, dtype: torch.dtype) -> Tensor:
        """Average the turned image over a grid of rectangles.

        Args:
            rows: The vertical extent of each row of rectangles.
            columns: The horizontal extent of each column.
            turn: The number of quarter turns to apply to the image first.
            dtype: The precision to work in.

        Returns:
            The means, with shape (channel, row, column).
        """
        # A turn is a transposition and a mirroring. Mirroring the axes, instead of the image,
        # limits the work to the part of the image that is needed.
        if turn in (1, 3):
            image = self._coarsest_level(rows=columns, columns=rows).mT
        else:
            image = self._coarsest_level(rows, columns)
        if turn in (1, 2):
            rows = rows.mirrored()
        if turn in (2, 3):
            columns = columns.mirrored()

        _, height, width = image.shape
        needed_rows, row_weights = rows.box_filter(height)
        needed_columns, column_weights = columns.box_filter(width)
        part = image[:, needed_rows, needed_columns].to(dtype)
        return row_weights.to(dtype) @ (part @ column_weights.T.to(dtype))

    def _coarsest_level(self, rows: Axis, columns: Axis) -> Tensor:
        """Return the smallest halving that still resolves the view well, or else the image."""
        for level in reversed(self._halvings):
            _, height, width = level.shape
            resolves_rows = rows.spans_at_least(HALVING_OVERSAMPLING, height)
            resolves_columns = columns.spans_at_least(HALVING_OVERSAMPLING, width)
            if resolves_rows and resolves_columns:
                return level
        return self.image
