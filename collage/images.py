"""The one image reader and writer. Inside the library an image is an 8-bit PIL image, `L` or `RGB`."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import torch
from PIL import Image, ImageFile, ImageOps, UnidentifiedImageError
from torch import Tensor

from collage.errors import CollageError, CollageWarning
from collage.files import PathLike, atomic

ImageLike = Image.Image | np.ndarray

# Pillow's own limit is below DOTA's largest scenes, which have 20,000 px a side.
MAX_PIXELS = 2**30
REDUCED = "16-bit samples were reduced to 8 bits"
SUFFIXES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp", ".jp2", ".avif", ".ppm", ".pgm")


@contextmanager
def _large_images() -> Iterator[None]:
    before, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, MAX_PIXELS
    try:
        yield
    finally:
        Image.MAX_IMAGE_PIXELS = before


@contextmanager
def _opened(path: PathLike) -> Iterator[ImageFile.ImageFile]:
    try:
        with _large_images(), Image.open(path) as image:
            yield image
    except UnidentifiedImageError as error:
        raise CollageError(f"cannot read {path}: not an image in a format that Pillow reads") from error
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise CollageError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from error


def image_size(path: PathLike) -> tuple[int, int]:
    """(width, height) as stored, from the header alone."""
    with _opened(path) as image:
        return image.size


def read_image(path: PathLike, *, flatten: bool = True) -> Image.Image:
    """Read any image that Pillow knows, as `as_image` gives it."""
    with _opened(path) as image:
        if getattr(image, "is_animated", False) and image.format != "MPO":
            warnings.warn(f"only the first frame of {path} was read", CollageWarning, stacklevel=2)
        if not image.mode.startswith("I") and any(";16" in str(tile.args) for tile in image.tile):
            warnings.warn(REDUCED, CollageWarning, stacklevel=2)
        image.load()
        try:
            return as_image(image, flatten=flatten)
        except CollageError as error:
            raise CollageError(f"cannot read {path}: {error}") from error


def as_image(source: ImageLike, *, flatten: bool = True) -> Image.Image:
    """An upright 8-bit `L` or `RGB` image, with its ICC profile if that still applies.

    Arrays are (height, width) or (height, width, 1 to 4): uint8, uint16, bool, or floats in 0..1.
    Transparency is laid over white with a warning; with `flatten` off a fourth band is ignored.
    """
    image = _from_array(source) if isinstance(source, np.ndarray) else source
    if not isinstance(image, Image.Image):
        raise CollageError(f"expected a PIL image or a NumPy array, not {type(source).__name__}")
    if 0 in image.size:
        raise CollageError("the image has no pixels")
    try:
        image.load()
    except (OSError, ValueError, AssertionError) as error:
        raise CollageError(f"cannot read the image: {str(error) or 'its file is closed'}") from error
    if image.getexif().get(0x0112, 1) != 1:
        image = ImageOps.exif_transpose(image)
    profile = None if image.mode in ("CMYK", "LAB") else image.info.get("icc_profile")
    if image.mode.startswith("I"):
        samples = np.asarray(image)
        if samples.min() < 0 or samples.max() > 65535:
            raise CollageError("integer samples must lie in 0..65535")
        image = _from_array(samples.astype(np.uint16))
    elif image.mode == "F":
        image = _from_array(np.asarray(image))
    mode = "L" if image.mode in ("1", "L", "LA", "La") else "RGB"
    if flatten and image.has_transparency_data:
        image = _over_white(image)
    if image.mode != mode:
        image = image.convert(mode)
        image.info.clear()
    if profile:
        image.info["icc_profile"] = profile
    return image


def _over_white(image: Image.Image) -> Image.Image:
    image = (image.convert("LA") if image.mode == "La" else image).convert("RGBA")
    if image.getchannel("A").getextrema() == (255, 255):
        return image
    warnings.warn("transparency is not kept: the image was laid over white", CollageWarning, stacklevel=4)
    return Image.alpha_composite(Image.new("RGBA", image.size, "white"), image)


def _from_array(array: np.ndarray) -> Image.Image:
    if array.ndim not in (2, 3) or array.size == 0 or (array.ndim == 3 and array.shape[2] > 4):
        raise CollageError(f"an image array is (height, width) or (height, width, 1 to 4), not {array.shape}")
    if array.dtype == np.uint16:
        dark = f"; the largest is {array.max()} of 65535, so the picture is dark" if array.max() < 8192 else ""
        warnings.warn(REDUCED + dark, CollageWarning, stacklevel=4)
        array = ((array.astype(np.uint32) + 128) // 257).astype(np.uint8)
    elif array.dtype.kind in "fb":
        if not (array.min() >= 0 and array.max() <= 1):
            raise CollageError("floating-point samples must lie in 0..1")
        array = np.rint(array * 255.0).astype(np.uint8)
    elif array.dtype != np.uint8:
        raise CollageError(f"an image array is uint8, uint16, bool or float, not {array.dtype}")
    return Image.fromarray(array[..., 0] if array.shape[2:] == (1,) else array)


def crop(image: Image.Image, left: int, top: int, width: int, height: int) -> Image.Image:
    with _large_images():
        return image.crop((left, top, left + width, top + height))


def central_crop(image: Image.Image, side: int) -> Image.Image:
    """The middle `side` × `side` pixels, or as many of them as the image has."""
    width, height = min(side, image.width), min(side, image.height)
    return crop(image, (image.width - width) // 2, (image.height - height) // 2, width, height)


def image_format(path: PathLike) -> str:
    """Pillow's name for the format that the suffix of `path` asks for."""
    name = Image.registered_extensions().get(Path(path).suffix.lower())
    if name not in Image.SAVE:
        raise CollageError(f"cannot write {path}: give it an image suffix such as .png")
    return name


def write_image(path: PathLike, image: Image.Image, **options: object) -> None:
    name = image_format(path)
    if profile := image.info.get("icc_profile"):
        options.setdefault("icc_profile", profile)
    with atomic(path) as scratch:
        try:
            image.save(scratch, name, **options)
        except (ValueError, RuntimeError) as error:
            raise CollageError(f"cannot write {path}: {error}") from error


def to_tensor(image: Image.Image) -> Tensor:
    """(1, channel, height, width), float32 in 0..1."""
    pixels = torch.from_numpy(np.atleast_3d(np.array(image)))
    return pixels.permute(2, 0, 1)[None].contiguous().float().div_(255)


def to_image(pixels: Tensor) -> Image.Image:
    """pixels: (channel, height, width) or (1, channel, height, width); values outside 0..1 are clipped."""
    levels = pixels.detach().reshape(pixels.shape[-3:]).mul(255).round_().clamp_(0, 255).byte().cpu()
    bands = [Image.fromarray(band) for band in levels.contiguous().numpy()]
    return bands[0] if len(bands) == 1 else Image.merge("RGB", bands)


def pad_to_multiple(pixels: np.ndarray, multiple: int) -> np.ndarray:
    """Repeat the last row and column of (height, width, channel) until both sides are multiples."""
    missing = [(0, -side % multiple) for side in pixels.shape[:2]]
    return np.pad(pixels, [*missing, (0, 0)], mode="edge") if missing != [(0, 0), (0, 0)] else pixels
