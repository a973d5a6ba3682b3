"""The codec's public functions. Each loads the runtime only once its arguments have passed, and `info` never does."""

import numbers
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from PIL import Image

from collage.arrays.extent import MAX_PIXELS, Box, Grid, check_part
from collage.codec.format.container import ClgFile
from collage.codec.format.header import Header
from collage.codec.model.shipped import shipped_models
from collage.codec.options import Options, check_threads, is_number
from collage.codec.quality import TUNES, quality_of
from collage.support.errors import CollageError, about, notes_on, warn
from collage.support.files import PathLike, open_seekable

if TYPE_CHECKING:
    from collage.codec.decoding import View
    from collage.images.raster import Raster
    from collage.images.read import ImageLike

MAX_SCALE = 64


@dataclass(frozen=True)
class FileInfo:
    """What a .clg file says of itself. `mode` is that of its 8-bit picture; `bands` and `dtype` are what it holds.

    `quality` may lie outside 1..100 in a file that was made for a `bpp`, an `rmse` or a `max_error`.
    """

    version: int
    width: int
    height: int
    mode: str
    quality: float
    bpp: float
    sections: int
    model: str
    model_is_shipped: bool
    has_icc_profile: bool
    is_georeferenced: bool = False
    tune: str = "psnr"
    bands: int = 3
    dtype: str = "uint8"
    nodata: float | None = None
    max_error: float | None = None
    rmse: float | None = None
    has_exif: bool = False
    has_xmp: bool = False


def encode(
    image: "ImageLike",
    *,
    quality: float | None = None,
    bpp: float | None = None,
    effort: int = 1,
    bits: int | None = None,
    model: PathLike | None = None,
    progress: bool = False,
    tune: str = "psnr",
    rmse: float | None = None,
    max_error: float | None = None,
    strip: bool = False,
    threads: int | None = None,
) -> bytes:
    """Compress a PIL image, or an array (height, width[, channel]) of uint8 or of floats in 0..1, to a .clg file.

    quality: 1 (smallest) to 100; 50 if no other aim is given. Alpha is always kept exactly.
    bpp: the bits per pixel to land on. A `CollageWarning` says so if the file is more than 2% off.
    rmse, max_error: as in `encode_raster`, in levels of the 8-bit picture.
    effort: 1 is one pass of the hypernetwork; 2 to 5 refine its code for ever longer.
    bits: as in `read_image`, for 16-bit samples.
    model: a model file of your own, which decoding will then need too; or "aerial-1", the earlier shipped one.
    tune: "psnr" for the least squared error, or "perceptual" to spend the bits where the eye sees them.
    strip: leave out the EXIF and the XMP.
    threads: by default one for each core. The bytes are the same at any number.
    """
    options = Options(
        quality=quality,
        bpp=bpp,
        rmse=rmse,
        max_error=max_error,
        effort=effort,
        tune=tune,
        strip=strip,
        model=model,
        threads=threads,
        progress=progress,
    )
    from collage.images.read import as_image, source_bytes

    picture = as_image(image, bits)
    from collage.codec.encoding import encoded

    return b"".join(encoded(picture, options, warn, source_bytes(image)))


def encode_raster(
    raster: "Raster | PathLike",
    *,
    quality: float | None = None,
    bpp: float | None = None,
    rmse: float | None = None,
    max_error: float | None = None,
    alpha: str = "auto",
    effort: int = 1,
    tune: str = "psnr",
    model: PathLike | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> bytes:
    """Compress all bands of a raster, or of a file, which is then read section by section.

    quality: 1 to 100, relative to the scene's own contrast; 50 if no other aim is given.
    rmse: the root mean square error to land on, in the data's units.
    max_error: no valid sample will be off by more, on any machine. 0 is lossless.
    alpha: whether a band that is labelled alpha is a "mask", which stays exact, or a "band"; "auto" looks at it.
    The rest is as in `encode`.
    """
    options = Options(
        quality=quality,
        bpp=bpp,
        rmse=rmse,
        max_error=max_error,
        alpha=alpha,
        effort=effort,
        tune=tune,
        model=model,
        threads=threads,
        progress=progress,
    )
    from collage.codec.encoding import encoded
    from collage.images.raster import InMemory
    from collage.images.raster_files import open_source

    if not isinstance(raster, str | os.PathLike):
        return b"".join(encoded(InMemory.of_raster(raster), options, warn))
    note = notes_on(raster)
    with (
        open_seekable(raster) as file,
        open_source(file, Path(raster), raster, note) as source,
        about(raster),
    ):
        return b"".join(encoded(source, options, note, file.seek(0, os.SEEK_END)))


@contextmanager
def opened(data: bytes | PathLike, *, whole: bool = True) -> Iterator[ClgFile]:
    """Errors inside the block name the file, if there is one."""
    if isinstance(data, bytes | bytearray | memoryview):
        yield ClgFile(bytes(data), whole=whole)
    elif isinstance(data, str | os.PathLike):
        with open_seekable(data, buffering=0) as file, about(data):
            yield ClgFile(file, whole=whole)
    else:
        raise CollageError(
            f"expected the bytes or the path of a .clg file, not {type(data).__name__}"
        )


def check_scale(scale: float) -> None:
    if not (is_number(scale) and scale > 0):
        raise CollageError(f"scale must be a number above 0, not {scale!r}")


def _check_view(header: Header, scale: float, region: Sequence[int] | None) -> tuple[Grid, Box]:
    """The pixels at this scale, and those of the region among them, provided that it exists and can be held."""
    box = check_part("region", region, header.width, header.height)
    grid = Grid((header.width, header.height), float(min(scale, 2**40)))
    width, height = (view := grid.view(box)).size
    if scale > MAX_SCALE or width * height > MAX_PIXELS:
        limits = f"a scale of {MAX_SCALE} and {MAX_PIXELS:,} pixels"
        raise CollageError(
            f"scale {grid.scale:g} would give {width}×{height} px; the limits are {limits}"
        )
    return grid, view


def check_bands(header: Header, bands: Sequence[int] | None) -> list[int] | None:
    """From numbers that count from 1, as in GDAL, to ones that count from 0."""
    if bands is None:
        return None
    listed = isinstance(bands, tuple | list | range) and len(bands)
    if not (
        listed
        and all(isinstance(band, numbers.Integral) and 1 <= band <= header.bands for band in bands)
    ):
        raise CollageError(
            f"bands are whole numbers from 1 to {header.bands} in this file, not {bands!r}"
        )
    return [int(band) - 1 for band in bands]


@contextmanager
def viewed(
    data: bytes | PathLike,
    scale: float,
    region: Sequence[int] | None,
    bands: Sequence[int] | None,
    model: PathLike | None,
    threads: int | None,
    progress: bool,
) -> Iterator["View"]:
    check_scale(scale)
    check_threads(threads)
    with opened(data, whole=region is None) as file:
        (grid, box), chosen = (
            _check_view(file.header, scale, region),
            check_bands(file.header, bands),
        )
        if region is not None and len(list(grid.parts(file.boxes, box))) == len(file.boxes):
            file.check_whole()
        from collage.codec.decoding import View
        from collage.codec.runtime.store import find_model
        from collage.codec.runtime.workers import Workers

        with Workers(threads) as workers:
            yield View(
                find_model(file.header.model, model), file, grid, box, chosen, workers, progress
            )


def decode(
    data: bytes | PathLike,
    *,
    scale: float = 1,
    region: Sequence[int] | None = None,
    model: PathLike | None = None,
    progress: bool = False,
    bands: Sequence[int] | None = None,
    threads: int | None = None,
) -> Image.Image:
    """The 8-bit picture in a .clg file, given as bytes or a path, decoded directly at `scale` times its size.

    It is `L` or `RGB`, or `LA` or `RGBA` if the file has alpha. A raster's deeper samples are stretched to be seen.
    scale: any number above 0, up to 64. At 1/2 and below, only the coarser part of the code is decoded.
    region: (x, y, width, height) in the image's own pixels. Only the sections under it are read.
    model: the model file that it was made with, unless that was a shipped one.
    bands: the one to show as grey, or the three to show as red, green and blue, counted from 1.
    threads: by default one for each core. The pixels are the same at any number.
    """
    with viewed(data, scale, region, bands, model, threads, progress) as view:
        return view.picture()


def decode_raster(
    data: bytes | PathLike,
    *,
    scale: float = 1,
    region: Sequence[int] | None = None,
    bands: Sequence[int] | None = None,
    model: PathLike | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> "Raster":
    """As `decode`, but it gives all bands, or any that are asked for, in their own type and units."""
    with viewed(data, scale, region, bands, model, threads, progress) as view:
        from collage.images.raster import gathered

        return gathered(*view.raster())


def info(data: bytes | PathLike) -> FileInfo:
    """Check a .clg file's structure and checksum, and describe it without decoding it."""
    with opened(data) as file:
        return describe(file)


def describe(file: ClgFile) -> FileInfo:
    header, raster = file.header, file.header.raster
    tune = TUNES[bool(header.perceptual)]
    return FileInfo(
        version=file.version,
        width=header.width,
        height=header.height,
        mode=header.mode,
        quality=quality_of(header.step_index, tune, file.version),
        bpp=8 * file.length / (header.width * header.height),
        sections=len(file.boxes),
        model=header.model.hex(),
        model_is_shipped=header.model in shipped_models(),
        has_icc_profile=bool(header.profile),
        is_georeferenced=bool(header.place or header.early_tags),
        tune=tune,
        bands=header.bands,
        dtype=raster.layout.dtype if raster else "uint8",
        nodata=raster.layout.nodata if raster else None,
        max_error=(raster.coding.max_error if raster.coding.lossy else 0.0) if raster else None,
        rmse=raster.coding.rmse if raster else None,
        has_exif=bool(header.exif),
        has_xmp=bool(header.xmp),
    )
