"""The bytes of a served GeoTIFF, which are decoded as they are asked for."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from collage.arrays.extent import Box, Grid
from collage.codec.reader import Reader
from collage.codec.section_cache import SectionCache
from collage.support.errors import CollageError, Note
from collage.viewer.geotiff.directories import TiledImage, images_of, lay_out
from collage.viewer.geotiff.tags import metadata_of
from collage.viewer.server import CheckCancelled


@dataclass(frozen=True)
class _Tile:
    """A tile's samples (row, column, band) and its mask (row, column), padded with zeros."""

    samples: np.ndarray
    mask: np.ndarray

    @property
    def nbytes(self) -> int:
        return self.samples.nbytes + self.mask.nbytes


class VirtualGeoTiff:
    """A .clg file as an uncompressed, tiled GeoTIFF with overviews. Any thread may read it.

    Args:
        reader: The file's reader.
        tile_cache: Keeps the last tiles, since a tile's samples and mask are asked for separately.
        note: Told of the metadata that a GeoTIFF cannot hold, and of damaged sections.

    Attributes:
        length: The number of its bytes.
        sidecar: Its `.aux.xml`, which is empty if it needs none.
    """

    def __init__(self, reader: Reader, tile_cache: SectionCache, note: Note) -> None:
        self._reader = reader
        self._tile_cache = tile_cache
        self._note = note
        self._layout = reader.file.layout
        fields, self.sidecar = metadata_of(self._layout, note)
        self._images = images_of(self._layout, fields)
        self._header, self._starts = lay_out(self._images, fields)
        self.length = self._starts[-1]

    def read(self, span: range, check_cancelled: CheckCancelled) -> Iterator[bytes]:
        """Yield a range of the bytes, with at most one tile in each piece.

        Raises:
            CollageError: If a section that they need is damaged.
        """
        position = span.start
        while position < span.stop:
            start, content = self._piece_at(position, check_cancelled)
            yield content[position - start : span.stop - start]
            position = start + len(content)

    def _piece_at(self, position: int, check_cancelled: CheckCancelled) -> tuple[int, bytes]:
        """Return the start and the bytes of the header or the tile in which a position lies."""
        if position < self._starts[0]:
            return 0, self._header.ljust(self._starts[0], b"\0")
        image_index = bisect_right(self._starts, position) - 1
        image = self._images[image_index]
        image_start = self._starts[image_index]
        tile_index = (position - image_start) // image.stride
        tile_start = image_start + tile_index * image.stride
        content = self._tile_bytes(image, image.box(tile_index), check_cancelled)
        return tile_start, content.ljust(image.stride, b"\0")

    def _tile_bytes(self, image: TiledImage, box: Box, check_cancelled: CheckCancelled) -> bytes:
        try:
            tile = self._tile_cache.get(
                (self, image.grid, box),
                lambda: self._decode(image.grid, box, image.side, check_cancelled),
            )
        except CollageError as error:
            self._note(str(error))  # GDAL would tell its user only that a read failed.
            raise
        if image.is_mask:
            return np.packbits(tile.mask).tobytes()
        return _packed(tile.samples, image.bits)

    def _decode(self, grid: Grid, box: Box, side: int, check_cancelled: CheckCancelled) -> _Tile:
        samples = np.zeros((side, side, len(self._layout.bands)), self._layout.dtype)
        mask = np.zeros((side, side), bool)
        for block in self._reader.blocks(grid, box):
            samples[block.box.slices] = block.samples.transpose(1, 2, 0)
            mask[block.box.slices] = True if block.mask is None else block.mask
            check_cancelled()
        return _Tile(samples, mask)


def _packed(samples: np.ndarray, bits: int) -> bytes:
    """Return samples as a little-endian TIFF stores them with this many bits each."""
    if bits == 8 * samples.itemsize:
        return samples.astype(samples.dtype.newbyteorder("<"), copy=False).tobytes()
    # Any other depth is a stream of bits, in which the most significant one comes first.
    clipped = np.minimum(samples, 2**bits - 1).astype(samples.dtype.newbyteorder(">"))
    all_bits = np.unpackbits(clipped.reshape(-1, 1).view(np.uint8), axis=1)
    return np.packbits(all_bits[:, -bits:]).tobytes()
