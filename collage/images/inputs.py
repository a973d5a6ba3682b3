"""Opening an input once, as it is stored. Every file, PIL image and array comes in through here."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO

import numpy as np
from PIL import Image, ImageFile

from collage.arrays.extent import check_size
from collage.images import formats
from collage.images.findings import Findings
from collage.images.layout import Layout
from collage.images.orientation import upright
from collage.images.picture_source import PictureSource
from collage.images.pillow import deep, netpbm
from collage.images.pillow import read as pillow_read
from collage.images.pillow.metadata import with_metadata
from collage.images.raster import Source
from collage.images.sidecars import Sidecars, find_sidecars
from collage.support.errors import CollageError, reading
from collage.support.files import ChangeWatcher, PathLike, first_bytes, open_seekable

ImageLike = Image.Image | np.ndarray

_FILE_BYTES_ATTRIBUTE = "source_bytes"


@dataclass(frozen=True)
class Input:
    """An open image.

    Attributes:
        source: Its samples and metadata. It is upright, unless it is georeferenced, since a GIS
            ignores the EXIF's orientation.
        findings: What the user has to be told about it.
        file_bytes: The size of the file that holds its samples, if there is just one.
    """

    source: Source
    findings: Findings = field(default_factory=Findings)
    file_bytes: int | None = None


@contextmanager
def open_file(path: PathLike) -> Iterator[Input]:
    """Open an image file together with its sidecars. Use the source on the calling thread.

    Raises:
        CollageError: If it cannot be read, or if it has changed by the time that the block ends.
    """
    if not isinstance(path, str | os.PathLike):
        raise CollageError(f"expected the path of an image, not {type(path).__name__}")
    watcher = ChangeWatcher()
    watcher.watch(Path(path))
    try:
        with open_seekable(path) as file, _open(file, Path(path), path, watcher) as opened:
            yield opened
    except CollageError:
        watcher.check()  # a change explains the error better than its own message does
        raise
    watcher.check()


@contextmanager
def open_in_memory(image: ImageLike, keep_floats: bool = False) -> Iterator[Input]:
    """Open a caller's PIL image or array, which is never changed.

    Args:
        image: A PIL image, or an array of shape (height, width) or (height, width, 1 to 4) that
            holds uint8, uint16, booleans, or floats in 0..1.
        keep_floats: Whether an array of floats stays one if rounding it to 8 bits would change it.
    """
    if isinstance(image, np.ndarray):
        yield Input(_source_of_array(image, keep_floats))
        return
    if not isinstance(image, Image.Image):
        raise CollageError(f"expected a PIL image or a NumPy array, not {type(image).__name__}")

    with reading("the image"):
        start = _start_of_file(image)
        file = _file_to_read_again(image, start)
    if file:
        name = getattr(image, "filename", "")
        path = Path(os.fsdecode(name)) if name else None
        with _open(file, path, "the image", ChangeWatcher(), caller=image) as opened:
            yield opened
        return

    findings = Findings()
    with reading("the image"):
        source = _upright_unless_mapped(
            pillow_read.source_of_image(image, start, findings), findings
        )
    yield Input(source, findings, getattr(image, _FILE_BYTES_ATTRIBUTE, None))


def remember_file_size(image: Image.Image, file_bytes: int | None) -> None:
    """Note on this very image how large its file was. That is only ever used for a warning."""
    setattr(image, _FILE_BYTES_ATTRIBUTE, file_bytes)


@contextmanager
def _open(
    file: IO[bytes],
    path: Path | None,
    name: object,
    watcher: ChangeWatcher,
    caller: Image.Image | None = None,
) -> Iterator[Input]:
    """Choose the reader for an open file.

    Args:
        file: The file.
        path: Where its sidecars are looked for.
        name: What errors call it.
        watcher: Told of every other file that is read.
        caller: The PIL image that the file belongs to, if any.
    """
    findings = Findings()
    sidecars = find_sidecars(path)
    source: Source
    with ExitStack() as stack:
        with reading(name):
            driver = formats.driver_of(file, path)
            if driver and _needs_gdal(file, driver, sidecars):
                from collage.images.gdal.read import open_raster

                raster = stack.enter_context(
                    open_raster(file, path, name, sidecars, findings, watcher)
                )
                if driver not in formats.RASTER_DRIVERS:
                    raster.layout = _with_pillow_metadata(raster.layout, file, findings)
                if caller and caller.format == "TIFF":  # the caller may have changed its profile
                    profile = caller.info.get("icc_profile") or b""
                    raster.layout = replace(raster.layout, profile=profile)
                source = raster
            else:
                sidecars.name_unread(findings, also=list(sidecars.known.values()))
                source = _read_without_gdal(file, findings)
            source = _upright_unless_mapped(source, findings)
        file_bytes = None if driver == "VRT" else file.seek(0, os.SEEK_END)
        yield Input(source, findings, file_bytes)


def _with_pillow_metadata(layout: Layout, file: IO[bytes], findings: Findings) -> Layout:
    """Add the metadata of a PNG, JPEG or the like, which Pillow reads more faithfully than GDAL."""
    header = pillow_read.open_with_pillow(file)
    pillow_read.inspect_file(header, file, findings)
    start = first_bytes(file, pillow_read.START_BYTES)
    return with_metadata(layout, header, start, findings)


def _read_without_gdal(file: IO[bytes], findings: Findings) -> Source:
    if netpbm.is_netpbm(file):
        return netpbm.read_netpbm(file, findings)
    return pillow_read.source_of_file(file, findings)


def _needs_gdal(file: IO[bytes], driver: str, sidecars: Sidecars) -> bool:
    """Return whether a file has something that only GDAL reads."""
    if driver in formats.RASTER_DRIVERS or sidecars.known:
        return True
    if driver == "JPEG":
        return formats.has_jpeg_mask(file)
    return formats.png_bit_depth(first_bytes(file, 32)) == 16


def _upright_unless_mapped(source: Source, findings: Findings) -> Source:
    return source if source.layout.georeference else upright(source, findings)


def _start_of_file(image: Image.Image) -> bytes:
    """Return the first bytes of an image's file, as far as that can still be found."""
    with suppress(OSError, ValueError):
        file = getattr(image, "fp", None)
        if file:
            return first_bytes(file, pillow_read.START_BYTES)
        name = getattr(image, "filename", "")
        if name and Path(os.fsdecode(name)).is_file():
            with Path(os.fsdecode(name)).open("rb") as reopened:
                return reopened.read(pillow_read.START_BYTES)
    return b""


def _file_to_read_again(image: Image.Image, start: bytes) -> IO[bytes] | None:
    """Return the image's file, if Pillow has not decoded it yet and would lose something."""
    if not isinstance(image, ImageFile.ImageFile):
        return None
    is_decoded = not image.tile  # Pillow's list of the parts that it has yet to decode
    if is_decoded or image.tell() != 0:  # `tell` gives the number of the frame
        return None
    if image.fp is None or getattr(image.fp, "closed", False):
        raise CollageError("its file is closed")
    if image.format in ("TIFF", "JPEG2000", "PPM") or deep.stored_bits(image, start) != 8:
        return image.fp
    return None


def _source_of_array(array: np.ndarray, keep_floats: bool) -> Source:
    has_image_shape = array.ndim == 2 or (array.ndim == 3 and array.shape[2] <= 4)
    if not has_image_shape or array.size == 0:
        raise CollageError(
            f"an image array is (height, width) or (height, width, 1 to 4), not {array.shape}"
        )
    height, width, *_ = array.shape
    check_size(width, height)
    if array.dtype.kind in "fb":
        if not (array.min() >= 0 and array.max() <= 1):
            raise CollageError("floating-point samples must lie in 0..1")
        levels = np.rint(array * 255.0).astype(np.uint8)
        if keep_floats and not np.array_equal((levels / 255).astype(array.dtype), array):
            array = array.astype(np.float64 if array.itemsize > 4 else np.float32)
        else:
            array = levels
    elif array.dtype.kind != "u" or array.itemsize > 2:
        raise CollageError(f"an image array is uint8, uint16, bool or float, not {array.dtype}")
    source = pillow_read.source_of_pixels(array)
    if array.dtype != np.uint8:
        return source
    pixels = array.reshape(height, width) if len(source.layout.bands) == 1 else array
    return PictureSource(source.layout, Image.fromarray(pixels))
