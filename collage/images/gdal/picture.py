"""A raster file's 8-bit picture. Pillow knows few band layouts, and cuts 16-bit colour to its high byte."""

from contextlib import suppress

import numpy as np
from PIL import Image, ImageOps

from collage.arrays.extent import Box, central_box
from collage.images.bands import is_picture
from collage.images.depth import Samples
from collage.images.gdal.read import RasterFile
from collage.support.errors import Note


def is_for_pillow(raster: RasterFile) -> bool:
    """Pillow is better at inks and Lab, whose profiles GDAL ignores."""
    return raster.structure.get("SOURCE_COLOR_SPACE", "").upper() in ("CMYK", "CIELAB")


def read_picture(raster: RasterFile, bits: int | None, note: Note) -> Image.Image:
    layout = raster.layout
    shown, alpha = layout.shown, [] if layout.alpha is None else [layout.alpha]
    if dropped := [str(band + 1) for band in range(len(layout.bands)) if band not in shown + alpha]:
        named = ", ".join(str(band + 1) for band in shown)
        note(
            f"the picture is made of band{'s' * (len(shown) > 1)} {named}; extra bands dropped: {', '.join(dropped)}"
        )
    _, planes, mask = raster.read(Box(0, 0, *layout.size), shown + alpha)
    inverted = raster.structure.get("MINISWHITE") == "YES"
    depth = int(raster.structure.get("NBITS", 16))
    if layout.colormap and not inverted:
        return _from_palette(raster, planes[0], mask, grey=depth == 1)
    colour, opacity = planes[: len(shown)].transpose(1, 2, 0), planes[-1] if alpha else None
    infrared = opacity is not None and is_picture(opacity[central_box(layout.size, 1024).slices])
    if infrared:
        note(
            f"band {alpha[0] + 1} is labelled alpha but looks like a picture; collage.read_raster reads it as a band"
        )
    if mask is not None and opacity is None:
        opacity = mask * np.uint8(255)
    bits = depth if depth < 8 or (not bits and 8 < depth < 16) else bits
    image = Samples(colour, opacity, bits, layout.nodata, infrared).to_image(note)
    if inverted and len(shown) == 1:
        grey, *rest = image.split()
        return Image.merge(image.mode, [ImageOps.invert(grey), *rest])
    if alpha and raster.premultiplied:
        return Image.merge(image.mode[:-1] + "a", image.split()).convert(image.mode)
    return image


def _from_palette(
    raster: RasterFile, values: np.ndarray, mask: np.ndarray | None, grey: bool
) -> Image.Image:
    table = np.array(raster.layout.colormap, np.uint8)
    with suppress(TypeError, ValueError, IndexError, OverflowError):
        table[int(raster.layout.nodata), 3] = 0  # type: ignore[arg-type]
    pixels = table.take(values, 0, mode="clip")
    if mask is not None:
        pixels[~mask, 3] = 0
    mode = "L" if grey and (table[:2, :3] == table[:2, :1]).all() else "RGB"
    return Image.fromarray(pixels).convert(
        mode + "A" * (mask is not None or bool((table[:, 3] < 255).any()))
    )
