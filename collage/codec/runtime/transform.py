"""The lapped transform, which `collage.codec.network.transform` defines.

A *patch* is one of its learned basis functions, which a coefficient multiplies.

A patch covers its cell and half a cell around it. So the image is cut into *tiles* of a cell's size
that are centred on the cells' corners. Each patch then covers 2×2 tiles, and each tile lies under
2×2 cells' patches. Either direction of the transform is therefore a sum of four matrix products.
"""

import numpy as np

from collage.codec.model.fixed_point import PATCH_GRID
from collage.codec.model.layout import Level
from collage.codec.model.model_file import Tensors
from collage.codec.runtime.products import sum_of_products
from collage.codec.runtime.workers import Workers, spans

_CELLS_PER_TASK = 2048
_QUARTERS = ((0, 0), (0, 1), (1, 0), (1, 1))


class Transform:
    """The transform of one level, with the patches that a model file stores."""

    def __init__(self, level: Level, tensors: Tensors) -> None:
        self._size = level.size
        self._order = level.order
        # (channel, patch): the position of each patch among a cell's DC values and coefficients.
        self._positions = level.order_with_dc.argsort().reshape(3, -1)
        shape = (3, -1, 2 * level.size, 2 * level.size)
        analysis = _quarters(tensors["analysis"].reshape(shape))
        self._analysis_filters = np.ascontiguousarray(analysis.swapaxes(2, 3))
        self._synthesis_patches = tensors["synthesis"].reshape(shape)

    def analyse(self, image: np.ndarray, workers: Workers) -> tuple[np.ndarray, np.ndarray]:
        """Transform an image, which is mirrored at its edges.

        Args:
            image: float32 (3, height, width), with sides that are multiples of a cell's.
            workers: The threads to use.

        Returns:
            The DC values (3, row, column), and the other coefficients (row, column, coefficient).
        """
        size = self._size
        margin = size // 2
        rows = image.shape[1] // size
        columns = image.shape[2] // size
        dc = np.empty((3, rows, columns), np.float32)
        ac = np.empty((rows, columns, len(self._order)), np.float32)
        # The further `size` rows are the spare row of tiles that `_correlate` needs.
        mirrored_rows = np.pad(np.arange(rows * size), (margin, margin + size), "symmetric")

        def analyse_rows(span: slice) -> None:
            pixels = image[:, mirrored_rows[span.start * size : (span.stop + 2) * size]]
            left = np.flip(pixels[..., :margin], axis=2)
            right = np.flip(pixels[..., -margin:], axis=2)
            pixels = np.concatenate([left, pixels, right], axis=2)
            tiles = pixels.reshape(3, -1, size, columns + 1, size).swapaxes(2, 3)
            tiles = tiles.reshape(3, -1, columns + 1, size**2)

            channels = [_correlate(tiles[n], self._analysis_filters[n]) for n in range(3)]
            values = np.concatenate(channels, axis=2)
            dc[:, span] = values[..., :: size**2].transpose(2, 0, 1)
            # No index wraps, but the default mode would write to a buffer first.
            values.take(self._order, axis=2, out=ac[span], mode="wrap")

        workers.each(analyse_rows, spans(rows, max(_CELLS_PER_TASK // columns, 1)))
        return dc, ac

    def synthesise(
        self,
        dc: np.ndarray,
        ac: np.ndarray,
        workers: Workers,
        reduction: int = 1,
        exact: bool = False,
    ) -> np.ndarray:
        """Sum the patches under their coefficients, which is the inverse of `analyse`.

        Args:
            dc: Shape (3, row, column).
            ac: Shape (row, column, coefficient). Missing coefficients at the end count as zero.
            workers: The threads to use.
            reduction: 1, 2 or 4. The result holds the means of squares of this many pixels a side.
            exact: Compute in float64, in which no sum of values on the grid is rounded.

        Returns:
            Shape (3, height/reduction, width/reduction), in float64 if exact and otherwise float32.
        """
        _, rows, columns = dc.shape
        size = self._size // reduction
        dtype = np.float64 if exact else np.float32
        filters = self._synthesis_filters(reduction, exact)
        tiles: np.ndarray = np.empty((3, rows + 1, size, columns + 1, size), dtype)

        def synthesise_rows(span: slice) -> None:
            values = _cells_around_tiles(dc, ac, span, dtype)
            # Most chroma coefficients are zero everywhere, so their patches are left out.
            is_used = np.zeros(self._positions.size, bool)
            is_used[: values.shape[2]] = (values != 0).any((0, 1))
            is_used[:3] = True  # so that no channel's product is empty
            for channel, positions in enumerate(self._positions):
                patches = np.flatnonzero(is_used[positions])
                coefficients = values.take(positions[patches], axis=2, mode="wrap")
                pixels = _correlate(coefficients, filters[channel].take(patches, axis=1))
                tiles[channel, span] = pixels.reshape(-1, columns + 1, size, size).swapaxes(1, 2)

        rows_per_task = max(_CELLS_PER_TASK * reduction**2 // columns, 1)
        workers.each(synthesise_rows, spans(rows + 1, rows_per_task))
        return _fold_margins(tiles.reshape(3, (rows + 1) * size, -1), margin=size // 2)

    def _synthesis_filters(self, reduction: int, exact: bool) -> np.ndarray:
        """(channel, quarter, patch, pixel), as `_correlate` takes them to make tiles."""
        patches = self._synthesis_patches
        if exact:
            patches = np.rint(patches * np.float64(PATCH_GRID)) / PATCH_GRID
        if reduction > 1:
            side = 2 * self._size // reduction
            patches = patches.reshape(3, -1, side, reduction, side, reduction).mean((3, 5))
        # The first cell around a tile, at its top left, covers it with its patches' last quarter.
        return _quarters(patches)[:, ::-1].copy()


def _quarters(patches: np.ndarray) -> np.ndarray:
    """From (channel, patch, y, x) to (channel, quarter, patch, pixel)."""
    _, count, side, _ = patches.shape
    split = patches.reshape(3, count, 2, side // 2, 2, side // 2)
    return split.transpose(0, 2, 4, 1, 3, 5).reshape(3, 4, count, -1)


def _correlate(grid: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """Apply a 2×2 filter to a grid of vectors.

    Args:
        grid: Shape (rows + 2, columns + 1, input). The last row does not affect the result. It lets
            each shifted grid be a contiguous slice, which needs no copy.
        filters: Shape (quarter, input, output).

    Returns:
        Shape (rows, columns, output).
    """
    rows = len(grid) - 2
    pitch = grid.shape[1]
    flat = grid.reshape(-1, grid.shape[2])
    pairs = []
    for (y, x), matrix in zip(_QUARTERS, filters, strict=True):
        start = y * pitch + x
        pairs.append((flat[start : start + rows * pitch], matrix))
    return sum_of_products(pairs).reshape(rows, pitch, -1)[:, :-1]


def _cells_around_tiles(
    dc: np.ndarray, ac: np.ndarray, tile_rows: slice, dtype: type[np.floating]
) -> np.ndarray:
    """The grid for `_correlate` that makes these rows of tiles. Cells outside the image are zero.

    Each cell has its three DC values and then its other coefficients.
    """
    rows, columns, count = ac.shape
    first_row = tile_rows.start - 1  # a tile also lies under the cells above it
    grid = np.zeros((tile_rows.stop - first_row + 1, columns + 2, 3 + count), dtype)
    cell_rows = slice(max(first_row, 0), min(tile_rows.stop, rows))
    inside = grid[cell_rows.start - first_row : cell_rows.stop - first_row, 1:-1]
    inside[..., :3] = dc[:, cell_rows].transpose(1, 2, 0)
    inside[..., 3:] = ac[cell_rows]
    return grid


def _fold_margins(planes: np.ndarray, margin: int) -> np.ndarray:
    """Mirror the margins of (3, y, x) back in, as the analysis mirrored them out, and crop them."""
    for lines in (planes.swapaxes(0, 1), planes.T):  # the rows, and then the columns
        lines[margin : 2 * margin] += np.flip(lines[:margin], axis=0)
        lines[-2 * margin : -margin] += np.flip(lines[-margin:], axis=0)
    return planes[:, margin:-margin, margin:-margin]
