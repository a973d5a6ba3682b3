"""The codec's public functions. Each loads torch only once its arguments have passed, and `info` never does."""

import math
import numbers
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from PIL import Image

from collage.checks import check_part, check_scale
from collage.codec.container import ClgFile, Header
from collage.codec.shipped import shipped_models
from collage.errors import CollageError, about, warn
from collage.files import PathLike, open_seekable
from collage.images.extent import MAX_PIXELS, Box

if TYPE_CHECKING:
    from collage.images.read import ImageLike

DEFAULT_QUALITY = 50
ROUNDS = {1: 0, 2: 2, 3: 4, 4: 7, 5: 11}  # of refinement, by effort
MAX_SCALE = 64  # a tile with its halo is then 3072 px a side
_WORST_NOTCH, _NOTCHES_PER_QUALITY = 3434, 32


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


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def check_options(quality: float | None, bpp: float | None, effort: int) -> None:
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
) -> bytes:
    """Compress a PIL image, or an array (height, width[, channel]) of uint8 or of floats in 0..1, to a .clg file.

    quality: 1 (smallest) to 100; 50 if neither it nor `bpp` is given. Alpha is always kept exactly.
    bpp: the bits per pixel to land on. A `CollageWarning` says so if the file is more than 2% off.
    effort: 1 is one pass of the hypernetwork; 2 to 5 refine its code for ever longer.
    bits: as in `read_image`, for 16-bit samples.
    model: a model file of your own, which decoding will then need too.
    """
    check_options(quality, bpp, effort)
    from collage.images.read import as_image

    image = as_image(image, bits)
    from collage.codec.encoder import Encoder
    from collage.codec.store import open_model

    encoder, pixels = Encoder(open_model(model), image, progress), image.width * image.height
    if bpp is None:
        steps = float(DEFAULT_QUALITY if quality is None else quality) - 1
        return encoder.at_notch(round(_WORST_NOTCH - _NOTCHES_PER_QUALITY * steps), ROUNDS[effort])
    data = encoder.at_size(max(min(float(bpp), 1e9) * pixels / 8, 1), ROUNDS[effort])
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


def check_view(header: Header, scale: int, region: Sequence[int] | None) -> Box:
    """The region, or the whole image, provided that it exists and can be held at this scale."""
    box = check_part("region", region, header.width, header.height)
    width, height = box.times(check_scale(scale)).size
    if scale > MAX_SCALE or width * height > MAX_PIXELS:
        limits = f"a scale of {MAX_SCALE} and {MAX_PIXELS:,} pixels"
        raise CollageError(f"scale {scale} would give {width}×{height} px; the limits are {limits}")
    return box


def decode(
    data: bytes | PathLike,
    *,
    scale: int = 1,
    region: Sequence[int] | None = None,
    model: PathLike | None = None,
    progress: bool = False,
) -> Image.Image:
    """The image in a .clg file, given as bytes or a path, decoded directly at `scale` times its width and height.

    It is `L` or `RGB`, or `LA` or `RGBA` if the file has alpha.
    region: (x, y, width, height) in the image's own pixels. Only the sections under it are read.
    model: the model file that it was made with, unless that was a shipped one.
    """
    scale = check_scale(scale)
    with opened(data, whole=region is None) as file:
        box = check_view(file.header, scale, region)
        if region is not None and all(map(box.overlap, file.boxes)):
            file.check_whole()
        from collage.codec.decoder import decode_image
        from collage.codec.store import find_model

        return decode_image(find_model(file.header.model, model), file, scale, box, progress=progress)


def info(data: bytes | PathLike) -> FileInfo:
    """Check a .clg file's structure and checksum, and describe it without decoding it."""
    with opened(data) as file:
        return describe(file)


def describe(file: ClgFile) -> FileInfo:
    header = file.header
    return FileInfo(
        version=file.version,
        width=header.width,
        height=header.height,
        mode=header.mode,
        quality=1 + (_WORST_NOTCH - header.notch) / _NOTCHES_PER_QUALITY,
        bpp=8 * file.length / (header.width * header.height),
        sections=len(file.boxes),
        model=header.model.hex(),
        model_is_shipped=header.model in shipped_models(),
        has_icc_profile=bool(header.profile),
        is_georeferenced=bool(header.place),
    )
