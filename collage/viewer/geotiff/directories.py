"""The layout of an uncompressed, tiled BigTIFF with overviews, in which every offset is known.

The file starts with one directory for each image: the raster, its mask, and the overviews of both.
Then follow the tiles of each image, row by row, with the bands of a pixel side by side.
"""

import math
import struct
from dataclasses import dataclass

import numpy as np
from PIL.ExifTags import Base as Tag
from PIL.TiffImagePlugin import ImageFileDirectory_v2
from PIL.TiffTags import LONG, LONG8, SHORT

from collage.arrays.extent import Box, Grid
from collage.images.layout import Layout
from collage.images.tiff_tags import GDAL_NODATA
from collage.viewer.geotiff.tags import Field

MAX_TILE_SIDE = 256
MAX_TILE_BYTES = 2**22  # A raster with very many bands gets smaller tiles.

# GDAL asks for whole chunks of this size. Each tile starts a new chunk, so that reading one tile
# does not decode its neighbour.
_CHUNK = 2**14
# GDAL also reads ahead. With this gap before the tiles, opening a file decodes none of them.
_GAP = 2**21

_SIGNATURE = b"II+\0\x08\0\0\0"  # a little-endian BigTIFF
_OFFSET = struct.Struct("<Q")
_ENTRY_BYTES = 20

# The bits of the tag NewSubfileType, and the values of other tags.
_IS_OVERVIEW = 1
_IS_MASK = 4
_UNCOMPRESSED = 1
_INTERLEAVED = 1
_TRANSPARENCY_MASK = 4

# The tags that say what samples mean, which the overviews need too.
_SAMPLE_TAGS = (
    Tag.BitsPerSample,
    Tag.PhotometricInterpretation,
    Tag.SamplesPerPixel,
    Tag.ColorMap,
    Tag.InkSet,
    Tag.ExtraSamples,
    Tag.SampleFormat,
    GDAL_NODATA,
)
_MASK_FIELDS: dict[int, Field] = {
    Tag.BitsPerSample: Field(SHORT, (1,)),
    Tag.PhotometricInterpretation: Field(SHORT, _TRANSPARENCY_MASK),
    Tag.SamplesPerPixel: Field(SHORT, 1),
}


@dataclass(frozen=True)
class TiledImage:
    """One image of the file.

    Attributes:
        grid: Its pixels.
        is_mask: Whether it is the mask of those pixels, and not their samples.
        side: The side of a tile. Those at the edges are padded to the same size.
        bits: The bits of one sample.
        bands: The samples of one pixel.
    """

    grid: Grid
    is_mask: bool
    side: int
    bits: int
    bands: int

    @property
    def columns(self) -> int:
        """The number of tiles in a row."""
        return math.ceil(self.grid.whole.width / self.side)

    @property
    def tile_count(self) -> int:
        """The number of tiles."""
        return self.columns * math.ceil(self.grid.whole.height / self.side)

    @property
    def tile_bytes(self) -> int:
        """The length of a tile."""
        return self.side**2 * self.bands * self.bits // 8

    @property
    def stride(self) -> int:
        """The distance from the start of one tile to that of the next."""
        return _whole_chunks(self.tile_bytes)

    def box(self, index: int) -> Box:
        """Return the pixels of a tile."""
        row, column = divmod(index, self.columns)
        left = column * self.side
        top = row * self.side
        width, height = self.grid.whole.size
        return Box(left, top, min(self.side, width - left), min(self.side, height - top))


def images_of(layout: Layout, fields: dict[int, Field]) -> list[TiledImage]:
    """Return the images of a raster's file. The last overview fits in one tile."""
    bands = len(layout.bands)
    bits, *_ = fields[Tag.BitsPerSample].value
    side = MAX_TILE_SIDE
    while side**2 * bands * np.dtype(layout.dtype).itemsize > MAX_TILE_BYTES:
        side //= 2

    grids = [Grid(layout.size, 1.0)]
    while max(grids[-1].whole.size) > MAX_TILE_SIDE:
        grids.append(Grid(layout.size, grids[-1].scale / 2))
    images = []
    for grid in grids:
        images.append(TiledImage(grid, False, side, bits, bands))
        if layout.has_mask:
            images.append(TiledImage(grid, True, side, bits=1, bands=1))
    return images


def lay_out(images: list[TiledImage], fields: dict[int, Field]) -> tuple[bytes, list[int]]:
    """Place the images in the file.

    Returns:
        The file's header, and the offset of each image's first tile. The list has one extra item
        at its end, which is the file's length.
    """
    # The header's length does not depend on the offsets in it.
    header_length = len(_header(images, fields, starts=[0] * len(images)))
    starts = [_whole_chunks(header_length) + _GAP]
    for image in images:
        starts.append(starts[-1] + image.tile_count * image.stride)
    return _header(images, fields, starts[:-1]), starts


def _header(images: list[TiledImage], fields: dict[int, Field], starts: list[int]) -> bytes:
    header = bytearray(_SIGNATURE + _OFFSET.pack(0))
    link = len(_SIGNATURE)  # where the offset of the next directory belongs
    for image, start in zip(images, starts, strict=True):
        directory = ImageFileDirectory_v2(_SIGNATURE + _OFFSET.pack(0))
        image_fields = _description(image, fields) | _structure(image, start)
        for code, field in image_fields.items():
            directory.tagtype[code] = field.type
            directory[code] = field.value
        offset = len(header)
        _OFFSET.pack_into(header, link, offset)
        header += directory.tobytes(offset)
        # A directory is a count of 8 bytes, then its entries, and then the link to the next one.
        link = offset + _OFFSET.size + _ENTRY_BYTES * len(directory)
    return bytes(header)


def _description(image: TiledImage, fields: dict[int, Field]) -> dict[int, Field]:
    """Return the tags that say what an image holds. Only the full-size one has the metadata."""
    if image.is_mask:
        return _MASK_FIELDS
    if image.grid.is_unscaled:
        # GDAL wrote the tags for a compressed file. The served tiles have no predictor.
        return {code: field for code, field in fields.items() if code != Tag.Predictor}
    return {code: fields[code] for code in _SAMPLE_TAGS if code in fields}


def _structure(image: TiledImage, start: int) -> dict[int, Field]:
    """Return the tags that say how an image is stored, if its first tile is at `start`."""
    kind = 0 if image.grid.is_unscaled else _IS_OVERVIEW
    if image.is_mask:
        kind |= _IS_MASK
    offsets = tuple(start + index * image.stride for index in range(image.tile_count))
    return {
        Tag.NewSubfileType: Field(LONG, kind),
        Tag.ImageWidth: Field(LONG, image.grid.whole.width),
        Tag.ImageLength: Field(LONG, image.grid.whole.height),
        Tag.Compression: Field(SHORT, _UNCOMPRESSED),
        Tag.PlanarConfiguration: Field(SHORT, _INTERLEAVED),
        Tag.TileWidth: Field(LONG, image.side),
        Tag.TileLength: Field(LONG, image.side),
        Tag.TileOffsets: Field(LONG8, offsets),
        Tag.TileByteCounts: Field(LONG, (image.tile_bytes,) * image.tile_count),
    }


def _whole_chunks(length: int) -> int:
    return math.ceil(length / _CHUNK) * _CHUNK
