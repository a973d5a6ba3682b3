"""Rendering any rectangle of a fractal, at any magnification.

An output pixel is the mean of the attractor over the pixel's area. Each range of the attractor is a
constant term plus weighted copies of the whole attractor. So a mean over a small rectangle follows
from means over a rectangle `copies` times as large, and rendering has three phases:

1. Descend: enlarge the pixels level by level, until each covers several pixels of the *base*, which
   is the whole attractor decoded at a small size.
2. Average the base over the enlarged pixels.
3. Ascend: apply one collage step for each level, back up to the output pixels.

The *attractor* is the collage's fixed point. A *view* is a grid of pixels over a part of it. The
top *level* is the picture's own ranges, the next is the ranges inside their copies, and so on. A
pixel that crosses the border of a range is cut into *pieces*, which are computed separately and
then merged. Copies may be rotated, so a list of `views` holds the same pixels once for each *turn*
(quarter rotation) of the picture.

Time and memory depend on the size of the view, not on the whole picture. Two shortcuts keep deep
views fast. The descent ends where deeper levels are too faint to change a pixel. And a view whose
contrast will be stretched skips the top levels, which change only its overall colour and contrast.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from collage.art.axes import Axis, Descent
from collage.art.fit import fixed_point
from collage.art.maps import TURNS, Maps
from collage.art.pyramid import OVERSAMPLING, Pyramid

MIN_BASE_SIDE = 512
# A range wider than this, in output pixels, changes only a view's overall colour and contrast.
HUGE_RANGE_PIXELS = 2**17


class Fade(NamedTuple):
    """Replaces the range at `row` and `column` by the whole picture, by an `amount` of 0 to 1."""

    row: int
    column: int
    amount: float


class _Level(NamedTuple):
    """A view's pixels, cut into pieces by the ranges of one level."""

    rows: Descent
    columns: Descent

    def look_up(self, grid: Tensor, turn: int, dtype: torch.dtype) -> Tensor:
        """Give each piece its range's value from a turned grid (channel, row, column)."""
        turned = grid.rot90(turn, (1, 2)).to(dtype)
        by_column = turned.index_select(2, self.columns.range_index)
        return by_column.index_select(1, self.rows.range_index)

    def merge(self, pieces: Tensor) -> Tensor:
        """Combine means over the pieces into means over the pixels that they were cut from."""
        return self.columns.merge(self.rows.merge(pieces, dim=1), dim=2)


class Renderer:
    """Computes views of the attractor of `maps`."""

    def __init__(self, maps: Maps) -> None:
        self.maps = maps
        self._detail = None if maps.detail is None else Pyramid(maps.detail)
        self._texture = None if maps.texture is None else Pyramid(maps.texture)

    @cached_property
    def base(self) -> Pyramid:
        """The whole attractor, decoded by the collage operator at 512 to 1024 px."""
        range_side = 2 ** math.ceil(math.log2(MIN_BASE_SIDE / self.maps.copies))
        return Pyramid(fixed_point(self.maps, range_side))

    def means(
        self,
        rows: Axis,
        columns: Axis,
        dtype: torch.dtype = torch.float32,
        fade: Fade | None = None,
        relative: bool = False,
    ) -> Tensor:
        """Average the attractor over each pixel of a view.

        Args:
            rows: The vertical extent of each row of pixels.
            columns: The horizontal extent of each column.
            dtype: The precision to work in.
            fade: A range of the top level to fade into the whole picture, as the zoom does.
            relative: Whether to leave out the tinting and dimming by levels with huge ranges,
                which would drown a deep view in rounding error. The result then has the right
                pattern, but an arbitrary brightness and contrast.

        Returns:
            The pixels, with shape (channel, row, column). They are not clipped to 0 to 1.
        """
        huge_levels = self._count_huge_levels(rows, columns) if relative else 0
        if huge_levels:
            return self._relative_means(rows, columns, huge_levels, dtype)
        (upright,) = self._turned_means(rows, columns, turn_count=1, dtype=dtype, fade=fade)
        return upright

    def _turned_means(
        self,
        rows: Axis,
        columns: Axis,
        turn_count: int,
        dtype: torch.dtype,
        fade: Fade | None = None,
    ) -> list[Tensor]:
        """Return `turn_count` views: of the upright picture, then of each further quarter turn."""
        min_levels = 1 if fade else 0  # A fade acts on the top level, so that one must be listed.
        levels = self._descend(rows, columns, dtype, min_levels)
        if not levels:
            return [self.base.means(rows, columns, turn, dtype) for turn in range(turn_count)]

        # Average the base over the deepest pieces, and then ascend.
        deepest = levels[-1]
        views = [
            self.base.means(deepest.rows.inner, deepest.columns.inner, turn, dtype)
            for turn in range(self.maps.turns)
        ]
        for level in reversed(levels):
            is_top = level is levels[0]
            # Below the top, every turn is needed, because the level above may use any of them.
            needed_turns = turn_count if is_top else self.maps.turns
            pieces = self._step(level, views, needed_turns)
            if is_top and fade:
                _apply_fade(fade, level, pieces[0], whole_picture=views[0])
            views = [level.merge(piece) for piece in pieces]
        return views

    def _descend(
        self, rows: Axis, columns: Axis, dtype: torch.dtype, min_levels: int
    ) -> list[_Level]:
        """List the levels from the top down, until the base suffices or they grow too faint."""
        levels: list[_Level] = []
        contrast = 1.0  # the most that the next level can contribute to the view
        while len(levels) < min_levels or not self._base_resolves(rows, columns):
            level = _Level(rows.descend(self.maps.copies), columns.descend(self.maps.copies))
            levels.append(level)
            rows = level.rows.inner
            columns = level.columns.inner
            # A fade shows the level below at full contrast.
            if len(levels) > min_levels:
                contrast *= self._greatest_contrast(level)
            if contrast < torch.finfo(dtype).eps:
                break
        return levels

    def _greatest_contrast(self, level: _Level) -> float:
        """Return the largest sum of weights among the ranges of a level, in any turn."""
        sums = self.maps.weights.abs().sum(3).amax(0)
        rows = level.rows.range_index.unique()[:, None]
        columns = level.columns.range_index.unique()
        sums_by_turn = [sums.rot90(turn)[rows, columns] for turn in range(self.maps.turns)]
        return max(float(touched_sums.max()) for touched_sums in sums_by_turn)

    def _base_resolves(self, rows: Axis, columns: Axis) -> bool:
        side = self.base.image.shape[1]
        return all(axis.spans_at_least(OVERSAMPLING, side) for axis in (rows, columns))

    def _step(self, level: _Level, views: list[Tensor], turn_count: int) -> list[Tensor]:
        """Apply one collage step to `views`, and return the pieces of `turn_count` turns."""
        maps = self.maps
        dtype = views[0].dtype
        texture_views = []
        if self._texture is not None:
            texture_views = [
                self._texture.means(level.rows.inner, level.columns.inner, turn, dtype)
                for turn in range(TURNS)
            ]

        results = []
        for turn in range(turn_count):
            pieces = level.look_up(maps.offsets, turn, dtype)
            if self._detail is not None:
                rows = level.rows.outer(maps.copies)
                columns = level.columns.outer(maps.copies)
                pieces += self._detail.means(rows, columns, turn, dtype)
            _add_copies(pieces, level, maps.weights, views, turn)
            if texture_views and maps.texture_weights is not None:
                _add_copies(pieces, level, maps.texture_weights, texture_views, turn)
            results.append(pieces)
        return results

    def _count_huge_levels(self, rows: Axis, columns: Axis) -> int:
        """Return how many levels, from the top down, have huge ranges."""
        # The side of a range in output pixels. At first, that range is the whole picture.
        range_pixels = min((axis.unit - 1) // axis.pitch for axis in (rows, columns))
        count = 0
        while range_pixels >= HUGE_RANGE_PIXELS * self.maps.copies:
            range_pixels //= self.maps.copies
            count += 1
        return count

    def _relative_means(
        self, rows: Axis, columns: Axis, huge_levels: int, dtype: torch.dtype
    ) -> Tensor:
        """Compute `means` for `relative=True`. All huge levels are applied as a single step.

        A view touches only a few ranges of the deepest huge level. Each holds a copy of the whole
        picture, whose weights are the product of those on the path down to it. The constant terms
        on that path are left out, and so is the picture's mean, since they only tint the view.
        """
        row_pieces, row_paths = rows.leap(self.maps.copies, huge_levels)
        column_pieces, column_paths = columns.leap(self.maps.copies, huge_levels)
        level = _Level(row_pieces, column_pieces)
        weights = []  # (row, column, channel, turn)
        for row_path in row_paths:
            weights.append([self._weights_along(row_path, path) for path in column_paths])
        grid = torch.from_numpy(np.array(weights)).permute(2, 0, 1, 3)  # channels first

        views = self._turned_means(row_pieces.inner, column_pieces.inner, self.maps.turns, dtype)
        mean = self.base.image.mean((1, 2), keepdim=True)
        centred = [view - mean for view in views]
        pieces = torch.zeros_like(centred[0])
        _add_copies(pieces, level, grid, centred, turn=0)
        return level.merge(pieces)

    def _weights_along(self, rows: list[int], columns: list[int]) -> np.ndarray:
        """Return the weights (channel, turn) of the copy at the end of a path of nested ranges.

        They are kept at norm 1, so that no depth makes them vanish.
        """
        weights = np.zeros((self.maps.channels, 1, self.maps.turns))
        weights[..., 0] = 1  # The path starts at the upright picture.
        for row, column in zip(rows, columns, strict=True):
            weights = weights @ self._turn_matrices[row, column]
            weights /= np.linalg.norm(weights, axis=2, keepdims=True) + np.finfo(float).tiny
        return weights[:, 0]

    @cached_property
    def _turn_matrices(self) -> np.ndarray:
        """The weights as (row, column, channel, the picture's turn, the turn of its copy)."""
        by_turn = []
        for turn in range(self.maps.turns):
            # Turning the picture moves its ranges, and adds that turn to each copy's own.
            moved = self.maps.weights.rot90(turn, dims=(1, 2))
            by_turn.append(moved.roll(turn, dims=3))
        return torch.stack(by_turn, dim=3).permute(1, 2, 0, 3, 4).double().numpy()


def _add_copies(
    pieces: Tensor, level: _Level, weights: Tensor, views: list[Tensor], turn: int
) -> None:
    """Add the weighted views of a domain to the pieces of a picture that is turned by `turn`."""
    for domain_turn, grid in enumerate(weights.unbind(3)):
        # Turning the picture also turns each copy in it.
        view = views[(turn + domain_turn) % TURNS]
        pieces.addcmul_(level.look_up(grid, turn, pieces.dtype), view)


def _apply_fade(fade: Fade, level: _Level, pieces: Tensor, whole_picture: Tensor) -> None:
    """Blend the pieces that lie in the fading range towards `whole_picture`, in place."""
    in_row = level.rows.range_index == fade.row
    in_column = level.columns.range_index == fade.column
    in_range = in_row[:, None] & in_column
    pieces.lerp_(whole_picture, in_range.to(pieces.dtype) * fade.amount)
