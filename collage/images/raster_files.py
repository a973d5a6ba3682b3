"""Reading and writing rasters, and telling them from ordinary pictures."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np
from PIL import Image

from collage.arrays.extent import Box, Grid, central_box, check_part
from collage.images import metadata
from collage.images.bands import is_picture
from collage.images.cicp import profile_from_tags
from collage.images.colour import png_profile
from collage.images.raster import InMemory, Raster, Source, blocks_of, gathered
from collage.images.read import open_with_pillow, read_open_image
from collage.images.sidecars import RASTER_DRIVERS, driver_of, head_of, sidecars_of
from collage.support.errors import CollageError, Note, about, notes_on, reading
from collage.support.files import PathLike, open_seekable

TIFF_SUFFIXES = (".tif", ".tiff")


@contextmanager
def open_if_raster(
    file: IO[bytes], path: Path | None, name: object, note: Note
) -> Iterator[Source | None]:
    """None for a file that loses nothing as an 8-bit picture, or that only `read_image` can make sense of."""
    driver = driver_of(file, path)
    deep = driver == "PNG" and head_of(file, 25)[24:] == b"\x10"
    if not (driver in RASTER_DRIVERS or deep or (driver and sidecars_of(path))):
        yield None
        return
    from collage.images.gdal.picture import is_for_pillow
    from collage.images.gdal.read import open_raster

    notes: list[str] = []
    with open_raster(file, path, name, notes.append) as raster:
        with reading(name):
            extras = _photo_metadata(file, driver, raster.layout.shows_grey, notes.append)
        layout = raster.layout = replace(raster.layout, **extras)  # type: ignore[arg-type]
        turn = None if layout.georeference else metadata.turn_of(metadata.holding(layout.exif))
        odd = (
            (turn is not None and layout.dtype == "uint8")
            or "MINISWHITE" in raster.structure
            or raster.premultiplied
        )
        plain = layout.dtype == "uint8" and len(layout.bands) == len(layout.shown) + (
            layout.alpha is not None
        )
        mapped = layout.georeference or layout.has_mask or layout.nodata is not None
        if plain and not mapped and layout.alpha is not None:
            plain = not is_picture(
                raster.read(central_box(layout.size, 1024), [layout.alpha]).samples
            )
        classes = bool(layout.colormap) and raster.structure.get("NBITS") != "1"
        shallow = int(raster.structure.get("NBITS", 8)) < 8 and not classes
        if is_for_pillow(raster) or (
            not layout.georeference and (odd or shallow or (plain and not (mapped or classes)))
        ):
            yield None
            return
        for line in [*notes, *["only the first page was read"] * raster.has_more_pages]:
            note(line)
        yield raster if turn is None else _upright(raster, turn)


def _upright(source: Source, turn: Image.Transpose) -> InMemory:
    """A deep photo, turned as its EXIF asks. Unlike a raster, it is held whole."""
    layout = source.layout
    _, samples, mask = source.read(Box(0, 0, *layout.size))
    places = np.arange(layout.width * layout.height, dtype=np.int32).reshape(layout.height, -1)
    order = np.asarray(Image.fromarray(places).transpose(turn))
    kept = metadata.upright_metadata(metadata.holding(layout.exif, layout.xmp), turned=True)
    layout = replace(
        layout,
        height=len(order),
        width=order.shape[1],
        exif=kept.get("exif", b""),
        xmp=kept.get("xmp", b""),
    )
    return InMemory(
        layout,
        samples.reshape(len(samples), -1)[:, order],
        None if mask is None else mask.ravel()[order],
    )


def _photo_metadata(
    file: IO[bytes], driver: str | None, grey: bool, note: Note
) -> dict[str, bytes]:
    """What GDAL does not pass on, as fields of a `Layout`."""
    if driver in RASTER_DRIVERS:
        return metadata.tiff_metadata(file)
    image = open_with_pillow(file)
    found = metadata.upright_metadata(image, turned=False)
    profile = image.info.get("icc_profile") or profile_from_tags(head_of(file, 2**16), grey, note)
    return {**found, "profile": profile or png_profile(image, grey) or b""}


@contextmanager
def open_source(file: IO[bytes], path: Path | None, name: object, note: Note) -> Iterator[Source]:
    """Any image as a raster."""
    with open_if_raster(file, path, name, note) as raster:
        if raster:
            yield raster
            return
    yield InMemory.of_image(read_open_image(file, path, name, None, note))


def read_raster(path: PathLike, *, region: Sequence[int] | None = None) -> Raster:
    """All bands of a GeoTIFF, a JPEG 2000, a VRT or any other image, as they are stored. Sidecars are heeded.

    region: (x, y, width, height) in pixels.
    """
    if not isinstance(path, str | os.PathLike):
        raise CollageError(f"expected the path of a raster, not {type(path).__name__}")
    with open_seekable(path) as file, open_source(file, Path(path), path, notes_on(path)) as source:
        with about(path):
            box = check_part("region", region, *source.layout.size)
        blocks = (source.read(tile)._replace(box=tile.within(box)) for tile in box.tiles(1024))
        return gathered(source.layout.of_view(Grid(source.layout.size, 1), box), blocks)


def write_raster(path: PathLike, raster: Raster, *, cog: bool = False) -> None:
    """Write a tiled, compressed GeoTIFF atomically. cog: make it a Cloud Optimized GeoTIFF, with overviews."""
    source = InMemory.of_raster(raster)
    if Path(path).suffix.lower() not in TIFF_SUFFIXES:
        raise CollageError(
            f"cannot write {path}: a raster is written as a GeoTIFF, so give it the suffix .tif"
        )
    from collage.images.gdal.write import write_geotiff

    write_geotiff(path, source.layout, blocks_of(source), notes_on(path), cog)
