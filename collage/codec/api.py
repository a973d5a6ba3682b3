"""The codec's public functions."""

import math
import numbers
import warnings
from dataclasses import dataclass

from PIL import Image

from collage.codec import container
from collage.codec.decoder import decode_image
from collage.codec.encoder import Encoder
from collage.codec.store import find_model, open_model, shipped_models
from collage.errors import CollageError, CollageWarning
from collage.files import PathLike
from collage.images import MAX_PIXELS, ImageLike, as_image
from collage.operator.collage import check_scale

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


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def encode(
    image: ImageLike,
    *,
    quality: float | None = None,
    bpp: float | None = None,
    effort: int = 1,
    model: PathLike | None = None,
    progress: bool = False,
) -> bytes:
    """Compress a PIL image, or an array (height, width[, channel]) of uint8 or of floats in 0..1, to a .clg file.

    quality: 1 (smallest) to 100; 50 if neither it nor `bpp` is given.
    bpp: the bits per pixel to land on. A `CollageWarning` says so if the file is more than 2% off.
    effort: 1 is one pass of the hypernetwork; 2 to 5 refine its code for ever longer.
    model: a model file of your own, which decoding will then need too.
    """
    if quality is not None and bpp is not None:
        raise CollageError("give quality or bpp, not both")
    if quality is not None and not (_is_number(quality) and 1 <= quality <= 100):
        raise CollageError(f"quality must lie between 1 and 100, not {quality!r}")
    if bpp is not None and not (_is_number(bpp) and bpp > 0):
        raise CollageError(f"bpp must be a number above 0, not {bpp!r}")
    if not _is_number(effort) or effort not in ROUNDS:
        raise CollageError(f"effort must be a whole number from 1 to {max(ROUNDS)}, not {effort!r}")
    image = as_image(image)
    encoder, pixels = Encoder(open_model(model), image, progress), image.width * image.height
    if bpp is None:
        steps = float(DEFAULT_QUALITY if quality is None else quality) - 1
        return encoder.at_notch(round(_WORST_NOTCH - _NOTCHES_PER_QUALITY * steps), ROUNDS[effort])
    data = encoder.at_size(max(min(float(bpp), 1e9) * pixels / 8, 1), ROUNDS[effort])
    if abs((reached := 8 * len(data) / pixels) - bpp) > 0.02 * bpp:
        warnings.warn(
            f"this image cannot be coded at {bpp:g} bpp; the nearest is {reached:.4g}", CollageWarning, stacklevel=2
        )
    return data


def decode(data: bytes, *, scale: int = 1, model: PathLike | None = None, progress: bool = False) -> Image.Image:
    """The `L` or `RGB` image in a .clg file, decoded directly at `scale` times its width and height.

    model: the model file that it was made with, unless that was a shipped one.
    """
    scale = check_scale(scale)
    header, payloads = container.read(data)
    width, height = header.width * scale, header.height * scale
    if scale > MAX_SCALE or width * height > MAX_PIXELS:
        limits = f"a scale of {MAX_SCALE} and {MAX_PIXELS:,} pixels"
        raise CollageError(f"scale {scale} would give {width}×{height} px; the limits are {limits}")
    return decode_image(find_model(header.model, model), header, payloads, scale, progress=progress)


def info(data: bytes) -> FileInfo:
    """Check a .clg file's structure and checksum, and describe it without decoding it."""
    header, payloads = container.read(data)
    return FileInfo(
        version=container.VERSION,
        width=header.width,
        height=header.height,
        mode="L" if header.grey else "RGB",
        quality=1 + (_WORST_NOTCH - header.notch) / _NOTCHES_PER_QUALITY,
        bpp=8 * len(data) / (header.width * header.height),
        sections=len(payloads),
        model=header.model.hex(),
        model_is_shipped=header.model in shipped_models(),
        has_icc_profile=bool(header.profile),
    )
