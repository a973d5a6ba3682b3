"""From files, PIL images and arrays to the library's images, each as a viewer would show it."""

import logging
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import IO

import numpy as np
from PIL import Image, ImageFile, UnidentifiedImageError

from collage.checks import check_range
from collage.errors import CollageError, Note, notes_on, warn
from collage.files import PathLike, open_seekable
from collage.images import geo
from collage.images.colour import over_white, to_plain_mode
from collage.images.depth import Samples
from collage.images.extent import check_size, large_images

ImageLike = Image.Image | np.ndarray

_WORLD_FILES = (".tfw", ".jgw", ".pgw", ".j2w", ".wld")
_TURNS = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}

# They log every oddity of a file. With a handler in place, Python no longer prints that unasked.
for _library in ("tifffile", "imagecodecs", "PIL"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


@contextmanager
def _reading(what: PathLike) -> Iterator[None]:
    try:
        yield
    except (MemoryError, Warning):
        raise
    except UnidentifiedImageError as error:
        raise CollageError(f"cannot read {what}: not an image in a known format") from error
    except Exception as error:  # on damaged files the decoders raise nearly anything
        cause = error if isinstance(error, CollageError) else getattr(error, "strerror", None)
        raise CollageError(f"cannot read {what}: {cause or f'it is damaged or truncated ({error})'}") from error


def _tiff() -> ModuleType:
    from collage.images import tiff

    return tiff


def _is_tiff(file: IO[bytes]) -> bool:
    start = file.read(4)
    file.seek(0)
    return start in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def image_size(path: PathLike) -> tuple[int, int]:
    """(width, height) as stored, from the header alone."""
    with open_seekable(path) as file, _reading(path), large_images():
        size = _tiff().size(file) if _is_tiff(file) else Image.open(file).size
        check_size(*size)
        return size


def read_image(path: PathLike, *, bits: int | None = None) -> Image.Image:
    """The image in a file: upright, 8-bit, and L, LA, RGB or RGBA. `info` holds its ICC profile and georeferencing.

    bits: how many bits of 16-bit samples are in use, 8 to 16; by default that is judged from their values.
    Whatever is reduced or dropped is named in a `CollageWarning`.
    """
    check_bits(bits)
    if not isinstance(path, str | os.PathLike):
        raise CollageError(f"expected the path of an image, not {type(path).__name__}")
    note = notes_on(path)
    with open_seekable(path) as file, _reading(path), large_images():
        image = _tiff().read(file, bits, note) if _is_tiff(file) else Image.open(file)
        image = _normalise(image, bits, note, own=True)
        sidecars = [Path(path).with_suffix(suffix) for suffix in _WORLD_FILES]
        if geo.INFO_KEY not in image.info and (sidecar := next(filter(os.path.exists, sidecars), None)):
            note(f"the georeferencing in {sidecar.name} is not read")
        return image


def check_bits(bits: int | None) -> None:
    if bits is not None:
        check_range("bits", bits, 8, 16, whole=True)


def as_image(source: ImageLike, bits: int | None = None) -> Image.Image:
    """As `read_image` gives it. The source is never changed, and may itself be the result.

    Arrays are (height, width) or (height, width, 1 to 4): uint8, uint16, bool, or floats in 0..1.
    """
    check_bits(bits)
    if isinstance(source, np.ndarray):
        return _from_array(source, bits)
    if not isinstance(source, Image.Image):
        raise CollageError(f"expected a PIL image or a NumPy array, not {type(source).__name__}")
    with _reading("the image"):
        if not (source.format == "TIFF" and (file := _unread_file(source))):
            return _normalise(source, bits, warn, own=False)
        image = _tiff().read(file, bits, warn)
        image.info["icc_profile"] = source.info.get("icc_profile")  # the caller may have changed it
        return _normalise(image, None, warn, own=True)


def as_opaque(source: ImageLike) -> Image.Image:
    """As `as_image`, but L or RGB: transparency is laid over white, with a warning."""
    return over_white(as_image(source), warn)


def _from_array(array: np.ndarray, bits: int | None) -> Image.Image:
    if array.ndim not in (2, 3) or array.size == 0 or (array.ndim == 3 and array.shape[2] > 4):
        raise CollageError(f"an image array is (height, width) or (height, width, 1 to 4), not {array.shape}")
    check_size(array.shape[1], array.shape[0])
    if array.dtype.kind in "fb":
        if not (array.min() >= 0 and array.max() <= 1):
            raise CollageError("floating-point samples must lie in 0..1")
        array = np.rint(array * 255.0).astype(np.uint8)
    elif array.dtype.kind != "u" or array.itemsize > 2:
        raise CollageError(f"an image array is uint8, uint16, bool or float, not {array.dtype}")
    return Samples.split(array, bits).to_image(warn)


def _unread_file(image: Image.Image) -> IO[bytes] | None:
    """The image's file, if it stands at its first frame and Pillow has not decoded that yet."""
    if not (isinstance(image, ImageFile.ImageFile) and image.tile and image.tell() == 0):
        return None
    if image.fp is None or getattr(image.fp, "closed", False):
        raise CollageError("its file is closed")
    return image.fp


def _deep_samples(image: Image.Image, bits: int | None, note: Note) -> Samples | None:
    """The samples, where they have more than 8 bits or Pillow would get them wrong."""
    file, layout = _unread_file(image), str(getattr(image, "tile", ""))
    if file and image.format == "PNG":
        # Pillow keeps only the high byte of 16-bit colour, and misses the transparent shade of 2- and 4-bit grey.
        if ";16" in layout or (("L;2" in layout or "L;4" in layout) and image.has_transparency_data):
            import imagecodecs

            file.seek(0)
            return Samples.split(imagecodecs.png_decode(file.read()), bits)
    elif file and image.format == "JPEG2000" and image.mode in ("RGB", "RGBA"):
        import imagecodecs

        file.seek(0)
        data = file.read()
        if (depth := data[data.index(b"\xff\x4f\xff\x51") + 42] % 128 + 1) > 8:  # in the codestream's first segment
            return Samples.split(imagecodecs.jpeg2k_decode(data), bits or (depth if depth < 16 else None))
    if image.mode.startswith("I") or image.mode == "F":
        return Samples.split(np.asarray(image), bits, image.info.get("transparency"))
    if _cut_by_pillow(image):
        hint = "; collage.read_image reads them in full" * (image.format in ("PNG", "TIFF"))
        note(f"Pillow reduced the 16-bit samples to 8 bits, by their full range{hint}")
    return None


def _cut_by_pillow(image: Image.Image) -> bool:
    if image.format == "PNG" and (name := getattr(image, "filename", "")):
        with suppress(OSError, IndexError), Path(name).open("rb") as file:
            return file.read(25)[24] == 16
    if image.format == "TIFF":
        return max(getattr(image, "tag_v2", {}).get(258, (1,))) > 8
    tiles = getattr(image, "tile", ())
    return any(tile.codec_name == "SGI16" or (tile.codec_name == "ppm" and tile.args[-1] > 255) for tile in tiles)


def _has_more_frames(image: Image.Image) -> bool:
    try:
        return image.tell() == 0 and getattr(image, "is_animated", False)
    except ValueError:  # a GIF looks in its file, which may have been closed since it was loaded
        return False


def _turn(image: Image.Image) -> Image.Transpose | None:
    try:
        return _TURNS.get(image.getexif().get(274, 1))
    except (SyntaxError, ValueError, struct.error):  # viewers pass over damaged EXIF too
        return None


def _normalise(source: Image.Image, bits: int | None, note: Note, *, own: bool) -> Image.Image:
    """`own` lets it change the source's `info`, which spares a copy."""
    check_size(*source.size)
    # An MPO's further frames are a camera's previews.
    if getattr(source, "fp", None) and source.format != "MPO" and _has_more_frames(source):
        note("only the first frame was read")
    if samples := _deep_samples(source, bits, note):
        image = samples.to_image(note)
        image.info = {key: value for key, value in source.info.items() if key != "transparency"}
        del samples
    else:
        source.load()
        image = source
    place, turn = geo.georeference_of(source, note), _turn(image)
    image, profile = to_plain_mode(image, note)
    kept: dict[str | tuple[int, int], object] = {"icc_profile": profile, geo.INFO_KEY: place}
    if image is source and turn is None and not own:
        if all(image.info.get(key) is value for key, value in kept.items()):
            return image
        image = image.copy()
    if turn is not None:
        image = image.transpose(turn)
    image.info = {key: value for key, value in kept.items() if value}
    return image
