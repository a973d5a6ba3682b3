"""Decoding at any scale: how much of the code that needs, and resizing a section's planes.

A reduced picture is made from only the first groups of coefficients. For an enlarged one, a network
called the magnifier doubles the size once or twice. Either is then interpolated to the exact size.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from collage.arrays.extent import Box, Grid
from collage.codec.model.layout import FINE
from collage.codec.model.resampling import (
    MAGNIFIED_OCTAVES,
    MAGNIFIER_UNIT,
    area_weights,
    doubling_edges,
)
from collage.codec.model.steps import Steps, coarseness
from collage.codec.runtime.domains import pooled
from collage.codec.runtime.model import BASE_ONLY, Code, Model
from collage.codec.runtime.post_filter import PostFilter
from collage.codec.runtime.products import product
from collage.codec.runtime.store import open_model
from collage.codec.runtime.workers import Workers, with_halo

_TILE = 256  # the side of the squares of a section that are magnified together
_HALO = 16  # the pixels around such a tile that still affect it
_CACHED_TILES = 4
_MAX_PIECE = 512  # the side of the squares of new pixels that are interpolated at once


class Depth(NamedTuple):
    """How much of a code is decoded.

    Attributes:
        groups: The number of fine groups, or BASE_ONLY, or None for all.
        reduction: The factor by which the resulting planes are smaller than the section.
        filtered: Whether the post-filter is applied, which needs all groups.
    """

    groups: int | None
    reduction: int
    filtered: bool = False


def depth_for(scale: float, fast: bool = False) -> Depth:
    """The depth for a scale. What it leaves out is mostly too fine for the result to show.

    If `fast` is true, the post-filter is left out at any scale.
    """
    if scale <= 1 / 64:
        return Depth(BASE_ONLY, reduction=8)
    if scale <= 1 / 8:
        return Depth(groups=0, reduction=4)
    if scale <= 1 / 4:
        return Depth(groups=4, reduction=4)
    if scale <= 1 / 2:
        return Depth(groups=6, reduction=2)
    return Depth(groups=None, reduction=1, filtered=not fast)


def planes_of(model: Model, code: Code, steps: Steps, depth: Depth, workers: Workers) -> np.ndarray:
    """The planes of a code that was read to `depth`: float32 (3, y, x) in steps, and reduced."""
    if depth.filtered:
        return model.synthesise(code, steps, workers)
    if depth.groups == BASE_ONLY:
        return code.dc * model.dc_gains
    return model.unfiltered(code, steps, workers, depth.reduction)


@dataclass(eq=False)
class Section:
    """A decoded section, from which pixels can be taken at any scale.

    Attributes:
        model: The model that decoded it.
        box: Its place in the picture.
        planes: float32 (3·n, height/reduction, width/reduction) in steps, with their padding.
        reduction: As in `Depth`.
        steps: The steps that it was quantised with.
    """

    model: Model
    box: Box
    planes: np.ndarray
    reduction: int
    steps: Steps
    # The last few magnified tiles by (tile, octaves), the most recently used one last.
    _magnified: dict[tuple[Box, int], np.ndarray] = field(default_factory=dict)

    @property
    def nbytes(self) -> int:
        """The memory that it holds."""
        tiles = list(self._magnified.values())  # a copy, as other threads may be using the cache
        return self.planes.nbytes + sum(tile.nbytes for tile in tiles)

    def tiles(self, grid: Grid, part: Box, workers: Workers) -> Iterator[tuple[Box, np.ndarray]]:
        """Resize a part of the section, piece by piece.

        The pieces are cut from a fixed layout, so a pixel's value does not depend on `part`.

        Args:
            grid: The pixels of the whole picture at the new scale.
            part: The pixels of `grid` that are wanted. They must lie in this section.
            workers: The threads to use.

        Yields:
            Boxes that together make up `part`, each with its planes in steps.
        """
        if grid.is_unscaled:
            yield part, self.planes[:, *part.within(self.box).slices]
            return
        tile_side = _TILE if grid.scale > 1 else max(self.box.size)
        for tile in self.box.tiles(tile_side):
            new_pixels = grid.cover(tile)
            if new_pixels is None:
                continue
            for piece in new_pixels.tiles(_MAX_PIECE):
                wanted = piece.overlap(part)
                if wanted is not None:
                    planes = self._resized_piece(grid, tile.within(self.box), piece, workers)
                    yield wanted, planes[:, *wanted.within(piece).slices]

    def _resized_piece(self, grid: Grid, tile: Box, piece: Box, workers: Workers) -> np.ndarray:
        """The planes of a piece of `grid`, which lies over this tile of the section."""
        scale_x, scale_y = grid.scales
        # The edges of the new pixels, first in pixels of the section and then in those of `planes`.
        across = (piece.left + np.arange(piece.width + 1)) / scale_x - self.box.left
        down = (piece.top + np.arange(piece.height + 1)) / scale_y - self.box.top
        across = across.clip(0, self.box.width)
        down = down.clip(0, self.box.height)

        planes = self.planes
        octaves = _magnified_octaves(grid.scale)
        if octaves > 0:
            planes = self._magnified_tile(tile, octaves, workers)
            rows, columns = self._surroundings(tile)
            across = (across - columns.start) * 2**octaves
            down = (down - rows.start) * 2**octaves
        across = across / self.reduction
        down = down / self.reduction

        if _are_pixel_edges(down) and _are_pixel_edges(across):
            return planes[:, round(down[0]) : round(down[-1]), round(across[0]) : round(across[-1])]
        return _resized(planes, down, across)

    def _surroundings(self, tile: Box) -> tuple[slice, slice]:
        """The rows and columns that the magnifier sees for a tile: whole cells, and a halo."""
        _, height, width = self.planes.shape
        bottom = tile.top + FINE.size * math.ceil(tile.height / FINE.size)
        right = tile.left + FINE.size * math.ceil(tile.width / FINE.size)
        rows, _ = with_halo(slice(tile.top, bottom), _HALO, height)
        columns, _ = with_halo(slice(tile.left, right), _HALO, width)
        return rows, columns

    def _magnified_tile(self, tile: Box, octaves: int, workers: Workers) -> np.ndarray:
        key = (tile, octaves)
        planes = self._magnified.pop(key, None)
        if planes is None:
            planes = self._magnify(self.planes[:, *self._surroundings(tile)], octaves, workers)
        # A new dict replaces the old one, which other threads may still be using.
        entries = [*self._magnified.items(), (key, planes)]
        self._magnified = dict(entries[-_CACHED_TILES:])
        return planes

    def _magnify(self, planes: np.ndarray, octaves: int, workers: Workers) -> np.ndarray:
        # The magnifier knows nothing of the code, so the default one serves a model without one.
        magnifier = self.model.magnifier or open_model().magnifier
        assert magnifier is not None
        gain = self.steps.size / MAGNIFIER_UNIT
        triples = np.split(gain * planes, len(planes) // 3)
        for octave in range(octaves):
            hints = (coarseness(self.steps.index), octave)
            triples = [_doubled(triple, magnifier, hints, workers) for triple in triples]
        return np.concatenate(triples) / gain


def _magnified_octaves(scale: float) -> int:
    """How often the magnifier doubles a picture on the way to this scale."""
    return min(max(round(math.log2(scale)), 0), MAGNIFIED_OCTAVES)


def _are_pixel_edges(edges: np.ndarray) -> bool:
    """Whether new pixels with these edges coincide with old ones, and so need no interpolation."""
    consecutive = round(edges[0]) + np.arange(len(edges))
    return np.allclose(edges, consecutive, rtol=0, atol=1e-6)


def _resized(planes: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Interpolate planes to new pixels, whose edges `down` and `across` count old pixels."""
    _, height, width = planes.shape
    rows, vertical = area_weights(down, height)
    columns, horizontal = area_weights(across, width)
    needed = planes[:, rows, columns]
    return np.stack([product(vertical, product(plane, horizontal.T)) for plane in needed])


def _doubled(
    planes: np.ndarray, magnifier: PostFilter, hints: tuple[float, int], workers: Workers
) -> np.ndarray:
    """Magnify three planes once, as `collage.codec.network.magnifier` defines it."""
    _, height, width = planes.shape
    interpolated = _resized(planes, doubling_edges(height), doubling_edges(width))
    hints_shape = (2 * height // FINE.size, 2 * width // FINE.size, len(hints))
    cell_hints = np.broadcast_to(np.array(hints, np.float32), hints_shape)
    change = magnifier(interpolated, cell_hints, workers) - interpolated
    # Without its 2×2 means, the change leaves a result that still averages back to the planes.
    return interpolated + change - pooled(change).repeat(2, axis=1).repeat(2, axis=2)
