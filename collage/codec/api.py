"""The codec's public functions. Each loads the runtime only once its arguments have passed, and `info` never does."""

import math
import numbers
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from PIL import Image

from collage.checks import check_part, check_range
from collage.codec.format.container import ClgFile
from collage.codec.format.header import Header
from collage.codec.format.shipped import shipped_models
from collage.codec.quality import TUNES, quality_of, step_index
from collage.errors import CollageError, about, warn
from collage.files import PathLike, open_seekable
from collage.images.extent import MAX_PIXELS, Box, Grid

if TYPE_CHECKING:
    from collage.images.read import ImageLike

DEFAULT_QUALITY = 50
ROUNDS = {1: 0, 2: 2, 3: 4, 4: 7, 5: 11}  # of refinement, by effort
MAX_SCALE = 64
MAX_THREADS = 1024


@dataclass(frozen=True)
class FileInfo:
    """What a .clg file says of itself. `quality` may lie outside 1..100 in a file that was made for a `bpp`."""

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


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def check_threads(threads: int | None) -> None:
    if threads is not None:
        check_range("threads", threads, 1, MAX_THREADS, whole=True)


def check_scale(scale: float) -> None:
    if not (_is_number(scale) and scale > 0):
        raise CollageError(f"scale must be a number above 0, not {scale!r}")


def check_options(quality: float | None, bpp: float | None, effort: int, tune: str, threads: int | None) -> None:
    check_threads(threads)
    if tune not in TUNES:
        raise CollageError(f"tune is {' or '.join(TUNES)}, not {tune!r}")
    if quality is not None and bpp is not None:
        raise CollageError("give quality or bpp, not both")
    if quality is not None and not (_is_number(quality) and 1 <= quality <= 100):
        raise CollageError(f"quality must lie between 1 and 100, not {quality!r}")
    if bpp is not None and not (_is_number(bpp) and bpp > 0):
        raise CollageError(f"bpp must be a number above 0, not {bpp!r}")
    if not _is_number(effort) or effort not in ROUNDS:
        raise CollageError(f"effort must be a whole number from 1 to {max(ROUNDS)}, not {effort!r}")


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
    threads: int | None = None,
) -> bytes:
    """Compress a PIL image, or an array (height, width[, channel]) of uint8 or of floats in 0..1, to a .clg file.

    quality: 1 (smallest) to 100; 50 if neither it nor `bpp` is given. Alpha is always kept exactly.
    bpp: the bits per pixel to land on. A `CollageWarning` says so if the file is more than 2% off.
    effort: 1 is one pass of the hypernetwork; 2 to 5 refine its code for ever longer.
    bits: as in `read_image`, for 16-bit samples.
    model: a model file of your own, which decoding will then need too; or "aerial-1", the earlier shipped one.
    tune: "psnr" for the least squared error, or "perceptual" to spend the bits where the eye sees them.
    threads: by default one for each core. The bytes are the same at any number.
    """
    check_options(quality, bpp, effort, tune, threads)
    from collage.images.read import as_image

    image = as_image(image, bits)
    from collage.codec.encoder import Encoder, file_near
    from collage.codec.runtime.store import open_model

    encoder, pixels = (
        Encoder(open_model(model), image, tune == "perceptual", threads, progress),
        image.width * image.height,
    )
    if bpp is None:
        return encoder.at_step(step_index(DEFAULT_QUALITY if quality is None else float(quality), tune), ROUNDS[effort])
    data = file_near(max(min(float(bpp), 1e9) * pixels / 8, 1), ROUNDS[effort], encoder.at_step)
    if abs((reached := 8 * len(data) / pixels) - bpp) > 0.02 * bpp:
        warn(f"this image cannot be coded at {bpp:g} bpp; the nearest is {reached:.4g}")
    return data


@contextmanager
def opened(data: bytes | PathLike, *, whole: bool = True) -> Iterator[ClgFile]:
    """Errors inside the block name the file, if there is one."""
    if isinstance(data, bytes | bytearray | memoryview):
        yield ClgFile(bytes(data), whole=whole)
    elif isinstance(data, str | os.PathLike):
        with open_seekable(data, buffering=0) as file, about(data):
            yield ClgFile(file, whole=whole)
    else:
        raise CollageError(f"expected the bytes or the path of a .clg file, not {type(data).__name__}")


def check_view(header: Header, scale: float, region: Sequence[int] | None) -> tuple[Grid, Box]:
    """The pixels at this scale, and those of the region among them, provided that it exists and can be held."""
    box = check_part("region", region, header.width, header.height)
    grid = Grid((header.width, header.height), float(min(scale, 2**40)))
    width, height = (view := grid.view(box)).size
    if scale > MAX_SCALE or width * height > MAX_PIXELS:
        limits = f"a scale of {MAX_SCALE} and {MAX_PIXELS:,} pixels"
        raise CollageError(f"scale {scale:g} would give {width}×{height} px; the limits are {limits}")
    return grid, view


def decode(
    data: bytes | PathLike,
    *,
    scale: float = 1,
    region: Sequence[int] | None = None,
    model: PathLike | None = None,
    progress: bool = False,
    threads: int | None = None,
) -> Image.Image:
    """The image in a .clg file, given as bytes or a path, decoded directly at `scale` times its width and height.

    It is `L` or `RGB`, or `LA` or `RGBA` if the file has alpha.
    scale: any number above 0, up to 64. At 1/2 and below, only the coarser part of the code is decoded.
    region: (x, y, width, height) in the image's own pixels. Only the sections under it are read.
    model: the model file that it was made with, unless that was a shipped one.
    threads: by default one for each core. The pixels are the same at any number.
    """
    check_scale(scale)
    check_threads(threads)
    with opened(data, whole=region is None) as file:
        grid, view = check_view(file.header, scale, region)
        if region is not None and len(list(grid.parts(file.boxes, view))) == len(file.boxes):
            file.check_whole()
        from collage.codec.decoder import Decoder
        from collage.codec.runtime.store import find_model
        from collage.codec.runtime.workers import Workers

        with Workers(threads) as workers:
            return Decoder(find_model(file.header.model, model), file, workers).image(grid, view, progress)


def info(data: bytes | PathLike) -> FileInfo:
    """Check a .clg file's structure and checksum, and describe it without decoding it."""
    with opened(data) as file:
        return describe(file)


def describe(file: ClgFile) -> FileInfo:
    header = file.header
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
        is_georeferenced=bool(header.place),
        tune=tune,
    )
