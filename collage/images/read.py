"""Reading an image as a picture or as a raster."""

from collections.abc import Sequence
from pathlib import Path

from PIL import Image

from collage.arrays.extent import Grid, check_part
from collage.images import formats
from collage.images.colour import over_white
from collage.images.inputs import ImageLike, Input, open_file, open_in_memory, remember_file_size
from collage.images.orientation import upright
from collage.images.picture import to_picture, to_pil
from collage.images.pillow.read import open_with_pillow
from collage.images.raster import Raster, assemble
from collage.images.row_buffer import rows_per_chunk
from collage.support.checks import check_range
from collage.support.errors import Note, about, notes_on, reading, warn
from collage.support.files import PathLike, open_seekable


def read_image(path: PathLike, *, bits: int | None = None) -> Image.Image:
    """Read the picture in a file, as a viewer would show it.

    Whatever is reduced or dropped is named in a `CollageWarning`. Use `read_raster` to get the
    samples as they are stored.

    Args:
        path: Any image file. Sidecar files, such as world files, are read too.
        bits: How many bits of deep samples are in use, from 8 to 16. By default the file or its
            values tell.

    Returns:
        An upright 8-bit image in mode L, LA, RGB or RGBA. Its `info` holds whichever of
        "icc_profile", "exif", "xmp", "dpi", "georeference" and "tags" the file has.

    Raises:
        CollageError: If the file cannot be read.
    """
    _check_bits(bits)
    with open_file(path) as opened:
        image = _picture_of(opened, bits, notes_on(path))
    remember_file_size(image, opened.file_bytes)
    return image


def read_raster(path: PathLike, *, region: Sequence[int] | None = None) -> Raster:
    """Read all bands of a GeoTIFF, a JPEG 2000, a VRT or any other image, as they are stored.

    Args:
        path: The file. Sidecar files, such as world files, are read too.
        region: The part to read, as (x, y, width, height) in pixels. By default it is all.

    Returns:
        The samples in their own type, with the mask and the metadata. Metadata that a `Raster`
        cannot hold is named in a `CollageWarning`.

    Raises:
        CollageError: If the file cannot be read, or the region does not lie within it.
    """
    with open_file(path) as opened, about(path):
        opened.findings.report(notes_on(path))
        source = opened.source
        box = check_part("region", region, *source.layout.size)
        layout = source.layout.of_view(Grid(source.layout.size, 1), box)
        strips = box.strips(rows_per_chunk(layout))
        blocks = (source.read(strip)._replace(box=strip.within(box)) for strip in strips)
        return assemble(layout, blocks)


def as_image(source: ImageLike, bits: int | None = None) -> Image.Image:
    """Return a PIL image or an array as `read_image` would. The result may be the source itself."""
    _check_bits(bits)
    with open_in_memory(source) as opened:
        return _picture_of(opened, bits, warn)


def as_opaque(source: ImageLike) -> Image.Image:
    """Return the same as `as_image`, but with transparency laid over white, and so as L or RGB."""
    return over_white(as_image(source), warn)


def image_size(path: PathLike) -> tuple[int, int]:
    """Return the width and height of an image without decoding it.

    The two may be swapped, since the EXIF orientation is not always applied.
    """
    with open_seekable(path) as file:
        if formats.driver_of(file, Path(path)) not in formats.RASTER_DRIVERS:
            with reading(path):
                return open_with_pillow(file).size
    with open_file(path) as opened:
        return opened.source.layout.size


def _check_bits(bits: int | None) -> None:
    if bits is not None:
        check_range("bits", bits, 8, 16, whole=True)


def _picture_of(opened: Input, bits: int | None, note: Note) -> Image.Image:
    source = upright(opened.source, opened.findings)
    opened.findings.report(note)
    return to_pil(to_picture(source, bits, note))
