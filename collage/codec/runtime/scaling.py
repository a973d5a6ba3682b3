"""Decoding at any scale: how much of the code that needs, and the way from a section's planes to the new pixels."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from collage.arrays.extent import Box, Grid
from collage.codec.model.layout import FINE
from collage.codec.model.resampling import MAGNIFIED_OCTAVES, MAGNIFIER_UNIT, area_weights
from collage.codec.model.steps import Steps, coarseness
from collage.codec.runtime.model import BASE_ONLY, Code, Model
from collage.codec.runtime.post_filter import PostFilter, pooled
from collage.codec.runtime.products import product
from collage.codec.runtime.store import open_model
from collage.codec.runtime.workers import Workers, with_halo

TILE = 256  # pixels of a section that are magnified together
HALO = 16  # pixels around them that still bear on them
KEPT_TILES = 4
MAX_TILE = 512  # new pixels a side that are interpolated at once


class Depth(NamedTuple):
    """groups: of the fine level, or BASE_ONLY, or None for all and the post-filter.

    reduction: of the planes that they make.
    """

    groups: int | None
    reduction: int


def depth_for(scale: float) -> Depth:
    """The coefficients that are left out lie mostly beyond the frequencies that the result can hold."""
    depths = {
        1 / 64: Depth(BASE_ONLY, 8),
        1 / 8: Depth(0, 4),
        1 / 4: Depth(4, 4),
        1 / 2: Depth(6, 2),
    }
    return next((depth for most, depth in depths.items() if scale <= most), Depth(None, 1))


def planes_of(model: Model, code: Code, steps: Steps, depth: Depth, workers: Workers) -> np.ndarray:
    """float32 (3, height, width) in steps, reduced as `depth` says."""
    if depth.groups is None:
        return model.synthesise(code, steps, workers)
    if depth.groups == BASE_ONLY:
        return code.dc * model.dc_gains
    return model.unfiltered(code, steps, workers, depth.reduction)


def _resized(planes: np.ndarray, down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """down and across: the new pixels' edges, counted in the old ones."""
    (rows, vertical), (columns, horizontal) = (
        area_weights(down, planes.shape[1]),
        area_weights(across, planes.shape[2]),
    )
    return np.stack(
        [product(vertical, product(plane[rows, columns], horizontal.T)) for plane in planes]
    )


def _doubled(
    planes: np.ndarray, magnifier: PostFilter, hints: tuple[float, int], workers: Workers
) -> np.ndarray:
    down, across = (np.arange(2 * side + 1) / 2 for side in planes.shape[1:])
    plain = _resized(planes, down, across)
    cells = np.broadcast_to(
        np.array(hints, np.float32), (len(down) // FINE.size, len(across) // FINE.size, 2)
    )
    change = magnifier(plain, cells, workers) - plain
    return plain + change - pooled(change).repeat(2, 1).repeat(2, 2)


@dataclass(eq=False)
class Section:
    """A decoded section. planes: float32 (3·n, height/reduction, width/reduction) in steps, with their padding."""

    model: Model
    box: Box
    planes: np.ndarray
    reduction: int
    steps: Steps
    _magnified: dict[tuple[Box, int], np.ndarray] = field(
        default_factory=dict
    )  # the last few tiles

    @property
    def nbytes(self) -> int:
        return self.planes.nbytes + sum(planes.nbytes for planes in list(self._magnified.values()))

    def tiles(self, grid: Grid, part: Box, workers: Workers) -> Iterator[tuple[Box, np.ndarray]]:
        """The planes under `part` of the new pixels, piece by piece. No value depends on what else is asked for."""
        if grid.is_plain:
            left, top, width, height = part.within(self.box)
            yield part, self.planes[:, top : top + height, left : left + width]
            return
        octaves = min(max(round(math.log2(grid.scale)), 0), MAGNIFIED_OCTAVES)
        for source in self.box.tiles(TILE if grid.scale > 1 else max(self.box.size)):
            for piece in owned.tiles(MAX_TILE) if (owned := grid.cover(source)) else ():
                if wanted := piece.overlap(part):
                    left, top, width, height = wanted.within(piece)
                    planes = self._piece(grid, source.within(self.box), piece, octaves, workers)
                    yield wanted, planes[:, top : top + height, left : left + width]

    def _piece(
        self, grid: Grid, source: Box, piece: Box, octaves: int, workers: Workers
    ) -> np.ndarray:
        planes, corner = self.planes, (0, 0)
        if octaves:
            kept = self._magnified.pop((source, octaves), None)
            planes = self._magnify(source, octaves, workers) if kept is None else kept
            self._magnified = dict(
                [*self._magnified.items(), ((source, octaves), planes)][-KEPT_TILES:]
            )
            corner = max(source.left - HALO, 0), max(source.top - HALO, 0)
        across, down = (
            (np.clip((start + np.arange(count + 1)) / scale - origin, 0, length) - offset)
            * 2**octaves
            / self.reduction
            for start, count, scale, origin, length, offset in zip(
                piece[:2], piece.size, grid.scales, self.box[:2], self.box.size, corner, strict=True
            )
        )
        if all(
            np.allclose(edges, round(edges[0]) + np.arange(len(edges)), 0, 1e-6)
            for edges in (down, across)
        ):
            return planes[:, round(down[0]) : round(down[-1]), round(across[0]) : round(across[-1])]
        return _resized(planes, down, across)

    def _magnify(self, source: Box, octaves: int, workers: Workers) -> np.ndarray:
        rows, columns = (
            with_halo(slice(start, start + length + -length % FINE.size), HALO, side)[0]
            for start, length, side in zip(
                source[1::-1], source[:1:-1], self.planes.shape[1:], strict=True
            )
        )
        # The magnifier knows nothing of the code, so the default one serves a model that has none.
        magnifier, gain = (
            self.model.magnifier or open_model().magnifier,
            self.steps.size / MAGNIFIER_UNIT,
        )
        assert magnifier
        triples = np.split(gain * self.planes[:, rows, columns], len(self.planes) // 3)
        for octave in range(octaves):
            triples = [
                _doubled(part, magnifier, (coarseness(self.steps.index), octave), workers)
                for part in triples
            ]
        return np.concatenate(triples) / gain
