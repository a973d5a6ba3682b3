"""Turning an image upright, as its EXIF asks. No sample changes, only its position."""

from dataclasses import replace

import numpy as np
from PIL import Image

from collage.images import exif, resolution
from collage.images.findings import Findings
from collage.images.picture_source import PictureSource
from collage.images.raster import ArraySource, Source

_TRANSPOSITIONS = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}
_REVERSES_ROWS = (3, 4, 6, 7)
_REVERSES_COLUMNS = (2, 3, 7, 8)
_SWAPS_AXES = (5, 6, 7, 8)


def upright(source: Source, findings: Findings) -> Source:
    """Return the source turned upright, with metadata that asks for no further turn.

    An image that has to be turned is held in memory, and loses any georeferencing.
    """
    layout = source.layout
    orientation = exif.orientation_of(layout.exif, layout.xmp)
    if orientation == 1:
        return source

    if layout.georeference:
        findings.losses.append("the georeferencing was dropped: the file also asks to be turned")
    new_exif = exif.upright_exif(layout.exif)
    if new_exif is None:
        findings.losses.append("the EXIF is damaged, and was dropped")
    elif new_exif != layout.exif and exif.has_thumbnail(layout.exif):
        findings.remarks.append("the preview in the EXIF was dropped, since the image was turned")
    turned = replace(
        layout, exif=new_exif or b"", xmp=exif.upright_xmp(layout.xmp), georeference=None
    )
    if orientation in _SWAPS_AXES:
        tags = resolution.transposed(layout.tags)
        turned = replace(turned, width=layout.height, height=layout.width, tags=tags)

    if isinstance(source, PictureSource):
        image = source.image.transpose(_TRANSPOSITIONS[orientation])
        return replace(source, layout=turned, image=image, is_borrowed=False)
    block = source.read(layout.whole)
    mask = None if block.mask is None else _turn(block.mask, orientation)
    return ArraySource(turned, _turn(block.samples, orientation), mask)


def _turn(array: np.ndarray, orientation: int) -> np.ndarray:
    """Turn the last two axes of an array."""
    if orientation in _REVERSES_ROWS:
        array = array[..., ::-1, :]
    if orientation in _REVERSES_COLUMNS:
        array = array[..., ::-1]
    if orientation in _SWAPS_AXES:
        array = array.swapaxes(-1, -2)
    return array
