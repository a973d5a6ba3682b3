"""The lapped transform. A patch covers 2×2 blocks, so each direction is four matrix products on shifted blocks."""

import numpy as np

from collage.codec.model.layout import BAND_CELLS, PATCH_GRID, Level
from collage.codec.model.model_file import Tensors
from collage.codec.runtime.products import sum_of_products
from collage.codec.runtime.workers import Workers, spans

_QUARTERS = ((0, 0), (0, 1), (1, 0), (1, 1))


def _quarters(patches: np.ndarray) -> np.ndarray:
    """(channel, patch, y, x) to (channel, quarter, patch, pixel)."""
    _, count, side, _ = patches.shape
    return (
        patches.reshape(3, count, 2, side // 2, 2, -1)
        .transpose(0, 2, 4, 1, 3, 5)
        .reshape(3, 4, count, -1)
    )


def _correlate(blocks: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """blocks: (row + 2, column + 1, in), of which the last row is spare. To (row, column, out)."""
    rows, pitch, flat = len(blocks) - 2, blocks.shape[1], blocks.reshape(-1, blocks.shape[2])
    pairs = [
        (flat[y * pitch + x :][: rows * pitch], own)
        for (y, x), own in zip(_QUARTERS, filters, strict=True)
    ]
    return sum_of_products(pairs).reshape(rows, pitch, -1)[:, :-1]


class Transform:
    def __init__(self, level: Level, tensors: Tensors) -> None:
        self.size = size = level.size
        self._order, self._place = (
            level.order,
            np.append(np.arange(3) * size**2, level.order).argsort(),
        )
        analysis, self._synthesis = (
            tensors[name].reshape(3, -1, 2 * size, 2 * size) for name in ("analysis", "synthesis")
        )
        self._analysis = np.ascontiguousarray(_quarters(analysis).swapaxes(2, 3))

    def analyse(self, image: np.ndarray, workers: Workers) -> tuple[np.ndarray, np.ndarray]:
        """float32 (3, height, width) to DC (3, row, column) and AC (row, column, coefficient)."""
        size, margin = self.size, self.size // 2
        rows, columns = image.shape[1] // size, image.shape[2] // size
        dc, ac = (
            np.empty((3, rows, columns), np.float32),
            np.empty((rows, columns, len(self._order)), np.float32),
        )
        mirrored = np.pad(np.arange(rows * size), (margin, margin + size), "symmetric")

        def band(span: slice) -> None:
            pixels = image[:, mirrored[span.start * size : (span.stop + 2) * size]]
            pixels = np.concatenate(
                [pixels[..., margin - 1 :: -1], pixels, pixels[..., : -margin - 1 : -1]], 2
            )
            blocks = (
                pixels.reshape(3, -1, size, columns + 1, size)
                .swapaxes(2, 3)
                .reshape(3, -1, columns + 1, size**2)
            )
            values = np.concatenate(
                [_correlate(*pair) for pair in zip(blocks, self._analysis, strict=True)], 2
            )
            dc[:, span] = values[..., :: size**2].transpose(2, 0, 1)
            values.take(self._order, 2, ac[span], "wrap")

        workers.each(band, spans(rows, max(BAND_CELLS // columns, 1)))
        return dc, ac

    def synthesise(
        self,
        dc: np.ndarray,
        ac: np.ndarray,
        workers: Workers,
        reduction: int = 1,
        exact: bool = False,
    ) -> np.ndarray:
        """The inverse of `analyse`, or the means of its squares of `reduction` pixels a side (1, 2 or 4).

        `ac` may stop after any coefficient. exact: in float64, in which no sum of values on the grid is rounded.
        """
        (_, rows, columns), size, dtype = (
            dc.shape,
            self.size // reduction,
            np.float64 if exact else np.float32,
        )
        patches = (
            np.rint(self._synthesis * np.float64(PATCH_GRID)) / PATCH_GRID
            if exact
            else self._synthesis
        )
        if reduction > 1:
            patches = patches.reshape(3, -1, 2 * size, reduction, 2 * size, reduction).mean((3, 5))
        filters, places = _quarters(patches)[:, ::-1].copy(), self._place.reshape(3, -1)
        image: np.ndarray = np.empty((3, rows + 1, size, columns + 1, size), dtype)

        def band(span: slice) -> None:
            cells = slice(max(span.start - 1, 0), min(span.stop, rows))
            values = np.zeros((span.stop - span.start + 2, columns + 2, 3 + ac.shape[2]), dtype)
            inside = values[cells.start - span.start + 1 : cells.stop - span.start + 1, 1:-1]
            inside[..., :3], inside[..., 3:] = dc[:, cells].transpose(1, 2, 0), ac[cells]
            present = np.zeros(len(self._place), bool)
            present[: values.shape[2]], present[:3] = (values != 0).any((0, 1)), True
            for channel, own in enumerate(places):
                used = np.flatnonzero(present[own])  # most chroma patches are not
                blocks = _correlate(
                    values.take(own[used], 2, mode="wrap"), filters[channel].take(used, 1)
                )
                image[channel, span] = blocks.reshape(-1, columns + 1, size, size).swapaxes(1, 2)

        workers.each(band, spans(rows + 1, max(BAND_CELLS * reduction**2 // columns, 1)))
        planes, margin = image.reshape(3, (rows + 1) * size, -1), size // 2
        # What hangs over an edge is mirrored back in, as the analysis mirrored it out.
        for view in (planes.swapaxes(0, 1), planes.T):
            view[margin : 2 * margin] += view[margin - 1 :: -1]
            view[-2 * margin : -margin] += view[: -margin - 1 : -1]
        return planes[:, margin:-margin, margin:-margin]
