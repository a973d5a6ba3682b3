"""Rendering any rectangle of a fractal, at any magnification.

An output pixel is the mean of the attractor over the pixel's area. Each range of the attractor is a
constant term plus weighted copies of the whole attractor. So a mean over a small rectangle follows
from means over a rectangle `copies` times as large, and rendering has three phases:

1. Descend: enlarge the pixels level by level, until a small decoded picture resolves them.
2. Average that picture, the base, over the enlarged pixels.
3. Ascend: apply one collage step for each level, back up to the output pixels.

Time and memory depend on the size of the view and the number of levels, not on the whole picture.
"""

import math
from functools import cached_property
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from collage.art.axes import Axis, Descent
from collage.art.fit import fixed_point
from collage.art.maps import TURNS, Maps
from collage.art.pyramid import OVERSAMPLING, Pyramid

MIN_BASE_SIDE = 512
# A range that is more output pixels across than this only tints and dims a view inside it.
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

    def has_huge_ranges(self) -> bool:
        axes = (self.rows.inner, self.columns.inner)
        return all(axis.unit > HUGE_RANGE_PIXELS * axis.pitch for axis in axes)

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
        levels = self._descend(rows, columns, min_levels=1 if fade else 0)
        if not levels:
            return self.base.means(rows, columns, 0, dtype)

        # `views[turn]` holds the means of the picture after that many quarter turns.
        deepest = levels[-1]
        views = [
            self.base.means(deepest.rows.inner, deepest.columns.inner, turn, dtype)
            for turn in range(self.maps.turns)
        ]
        is_centred = False
        for level in reversed(levels):
            is_top = level is levels[0]
            # Only the upright picture is output, but a level above may use every turn.
            turns = range(1 if is_top else self.maps.turns)
            if relative and level.has_huge_ranges():
                if not is_centred:
                    mean = self.base.image.mean((1, 2), keepdim=True)
                    views = [view - mean for view in views]
                    is_centred = True
                pieces = [self._relative_step(level, views, turn) for turn in turns]
            else:
                pieces = self._step(level, views, turns)
            if is_top and fade:
                _apply_fade(fade, level, pieces[0], whole_picture=views[0])
            views = [level.merge(piece) for piece in pieces]
        return views[0]

    def _descend(self, rows: Axis, columns: Axis, min_levels: int) -> list[_Level]:
        """Return the levels from the top down to the first that the base resolves."""
        levels: list[_Level] = []
        while len(levels) < min_levels or not self._base_resolves(rows, columns):
            level = _Level(rows.descend(self.maps.copies), columns.descend(self.maps.copies))
            levels.append(level)
            rows = level.rows.inner
            columns = level.columns.inner
        return levels

    def _base_resolves(self, rows: Axis, columns: Axis) -> bool:
        side = self.base.image.shape[1]
        return all(axis.spans_at_least(OVERSAMPLING, side) for axis in (rows, columns))

    def _step(self, level: _Level, views: list[Tensor], turns: range) -> list[Tensor]:
        """Apply one collage step to `views`, and return the pieces of each of the `turns`."""
        maps = self.maps
        dtype = views[0].dtype
        texture_views = []
        if self._texture is not None:
            texture_views = [
                self._texture.means(level.rows.inner, level.columns.inner, turn, dtype)
                for turn in range(TURNS)
            ]

        results = []
        for turn in turns:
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

    def _relative_step(self, level: _Level, views: list[Tensor], turn: int) -> Tensor:
        """Apply a step that neither tints nor dims: no constant term, and weights of norm 1."""
        pieces = torch.zeros_like(views[0])
        _add_copies(pieces, level, self._unit_weights, views, turn)
        return pieces

    @cached_property
    def _unit_weights(self) -> Tensor:
        return F.normalize(self.maps.weights.double(), dim=3)


def _add_copies(
    pieces: Tensor, level: _Level, weights: Tensor, views: list[Tensor], turn: int
) -> None:
    """Add the weighted views of a domain to the pieces of a picture that is turned by `turn`."""
    for domain_turn, grid in enumerate(weights.unbind(3)):
        # Turning the picture also turns each copy in it.
        view = views[(turn + domain_turn) % TURNS]
        pieces.addcmul_(level.look_up(grid, turn, pieces.dtype), view)


def _apply_fade(fade: Fade, level: _Level, pieces: Tensor, whole_picture: Tensor) -> None:
    in_row = level.rows.range_index == fade.row
    in_column = level.columns.range_index == fade.column
    in_range = in_row[:, None] & in_column
    pieces.lerp_(whole_picture, in_range.to(pieces.dtype) * fade.amount)
