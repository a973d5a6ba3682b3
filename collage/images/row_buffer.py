"""A scratch file that converts between whole rows and square windows, in bounded memory."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from collage.arrays.extent import Box
from collage.images.layout import Layout
from collage.images.raster import Block
from collage.support.errors import CollageError

CHUNK_BYTES = 2**24  # of whole rows that are held in memory at once


def row_bytes(layout: Layout) -> int:
    """Return the size of the samples of one whole row."""
    return layout.width * len(layout.bands) * np.dtype(layout.dtype).itemsize


def rows_per_chunk(layout: Layout) -> int:
    """Return how many whole rows should be handled at once."""
    return max(CHUNK_BYTES // row_bytes(layout), 1)


class RowBuffer:
    """Holds a run of whole rows of a raster on disk.

    A file in strips can only be unpacked row by row, while the codec works on squares. Blocks of
    one shape are put in, and blocks of the other are taken out.

    Args:
        layout: That of the raster.

    Attributes:
        top: The first row that it holds. Set it before putting in a new run.
    """

    def __init__(self, layout: Layout) -> None:
        self.top = 0
        self._width = layout.width
        self._has_mask = layout.has_mask
        fields: list[tuple] = [("samples", layout.dtype, (len(layout.bands),))]
        if layout.has_mask:
            fields.append(("mask", bool))
        self._pixel = np.dtype(fields)
        with self._reporting():
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115

    def put(self, block: Block) -> None:
        """Store a block of all bands."""
        pixels = np.empty((block.box.height, block.box.width), self._pixel)
        pixels["samples"] = block.samples.transpose(1, 2, 0)
        if self._has_mask:
            pixels["mask"] = block.mask
        with self._reporting():
            for index, row in enumerate(pixels):
                self._seek(block.box.left, block.box.top + index)
                unwritten = row.view(np.uint8).data
                while unwritten:
                    unwritten = unwritten[self._file.write(unwritten) :]

    def get(self, box: Box) -> Block:
        """Return a block whose pixels have all been put in."""
        pixels = np.empty((box.height, box.width), self._pixel)
        with self._reporting():
            for index, row in enumerate(pixels):
                self._seek(box.left, box.top + index)
                if self._file.readinto(row.view(np.uint8).data) != row.nbytes:
                    raise OSError("it is shorter than what was written")
        samples = np.ascontiguousarray(pixels["samples"].transpose(2, 0, 1))
        return Block(box, samples, pixels["mask"].copy() if self._has_mask else None)

    def close(self) -> None:
        """Remove the scratch file."""
        self._file.close()

    def _seek(self, column: int, row: int) -> None:
        self._file.seek(((row - self.top) * self._width + column) * self._pixel.itemsize)

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            where = f"a scratch file in {tempfile.gettempdir()}"
            raise CollageError(f"cannot write {where}: {error.strerror or error}") from error
