"""From files, PIL images and arrays to the library's images, each as a viewer would show it."""

import logging
import os
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from PIL import Image, ImageFile, UnidentifiedImageError

from collage.arrays.extent import check_size, large_images
from collage.images import geo, metadata
from collage.images.cicp import profile_from_tags
from collage.images.colour import over_white, to_plain_mode
from collage.images.depth import CONTRAST_KEY, Samples
from collage.images.sidecars import RASTER_DRIVERS, driver_of, head_of, sidecars_of
from collage.support.checks import check_range
from collage.support.errors import CollageError, Note, notes_on, reading, warn
from collage.support.files import PathLike, open_seekable

ImageLike = Image.Image | np.ndarray

_HEIC_BRANDS = (b"heic", b"heix", b"hevc", b"hevx", b"heim", b"heis")
_WIDTH, _HEIGHT, _BITS_PER_SAMPLE, _GEOTIFF_KEYS = 256, 257, 258, (33922, 34264, 34735, 50844)

# They log every oddity of a file. With a handler in place, Python no longer prints that unasked.
for _library in ("imagecodecs", "PIL"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


def open_with_pillow(file: IO[bytes]) -> Image.Image:
    """Of any size: the caller checks that."""
    head = head_of(file, 64)
    file.seek(0)
    if head[4:8] == b"ftyp" and any(brand in head for brand in _HEIC_BRANDS):
        try:
            from pillow_heif import HeifImageFile
        except ImportError as error:
            raise CollageError("it is a HEIC file; install pillow-heif to read it") from error
        try:
            return HeifImageFile(file)
        except SyntaxError as error:
            raise CollageError("it is a damaged or truncated HEIC file") from error
    try:
        with large_images():
            return Image.open(file)
    except UnidentifiedImageError as error:
        vrt = b"<VRTDataset" in head
        raise CollageError(
            "a VRT is read only as a .vrt file" if vrt else "not an image in a known format"
        ) from error


def image_size(path: PathLike) -> tuple[int, int]:
    """(width, height) as stored, from the header alone."""
    with open_seekable(path) as file:
        if driver_of(file, Path(path)) in RASTER_DRIVERS:
            from collage.images.gdal.read import open_raster

            with open_raster(file, Path(path), path, lambda _: None) as raster:
                return raster.layout.size
        with reading(path):
            check_size(*(size := open_with_pillow(file).size))
        return size


def read_image(path: PathLike, *, bits: int | None = None) -> Image.Image:
    """The image in a file: upright, 8-bit, and L, LA, RGB or RGBA.

    `info` holds its ICC profile, georeferencing, EXIF and XMP.
    bits: how many bits of 16-bit samples are in use, 8 to 16; by default that is judged from their values.
    Whatever is reduced or dropped is named in a `CollageWarning`. `read_raster` reduces and drops nothing.
    """
    check_bits(bits)
    if not isinstance(path, str | os.PathLike):
        raise CollageError(f"expected the path of an image, not {type(path).__name__}")
    with open_seekable(path) as file:
        return read_open_image(file, Path(path), path, bits, notes_on(path))


def read_open_image(
    file: IO[bytes], path: Path | None, name: object, bits: int | None, note: Note
) -> Image.Image:
    """path: where its sidecars are looked for. name: what errors call it."""
    if driver_of(file, path) in RASTER_DRIVERS:
        image = _through_gdal(file, path, name, bits, note)
    else:
        with reading(name):
            image = open_with_pillow(file)
        if sidecars_of(path) and driver_of(file, path):
            image = _with_sidecars(image, file, path, name, bits, note)
    with reading(name):
        image = _normalise(image, bits, note, own=True)
    vars(image)["source_bytes"] = file.seek(0, os.SEEK_END)
    return image


def source_bytes(image: object) -> int | None:
    """The size of the file that `read_image` made this very image of. A copy or a crop has none."""
    return getattr(image, "source_bytes", None)


def _through_gdal(
    file: IO[bytes], path: Path | None, name: object, bits: int | None, note: Note
) -> Image.Image:
    from collage.images.gdal.picture import is_for_pillow, read_picture
    from collage.images.gdal.read import open_raster

    with open_raster(file, path, name, note) as raster:
        if raster.has_more_pages:
            note("only the first page was read")
        if is_for_pillow(raster):
            # A copy is no TIFF to Pillow any more, so its tags are not applied twice.
            with reading(name), large_images():
                image = open_with_pillow(file).copy()
        else:
            image = read_picture(raster, bits, note)
            image.info.update(icc_profile=raster.layout.profile, **metadata.tiff_metadata(file))
    image.info[geo.INFO_KEY] = raster.layout.georeference
    return image


def _with_sidecars(
    source: Image.Image,
    file: IO[bytes],
    path: Path | None,
    name: object,
    bits: int | None,
    note: Note,
) -> Image.Image:
    """Pillow's picture, with the place, the mask and the no-data value that GDAL finds beside it."""
    from collage.images.gdal.picture import read_picture
    from collage.images.gdal.read import open_raster

    with open_raster(file, path, name, note) as raster:
        layout, image = raster.layout, source
        if layout.has_mask or layout.nodata is not None:
            image = read_picture(raster, bits, note)
            image.info |= {
                key: value for key, value in source.info.items() if key != "transparency"
            }
    image.info[geo.INFO_KEY] = layout.georeference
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
    with reading("the image"):
        if not (source.format in ("TIFF", "JPEG2000") and (file := _unread_file(source))):
            return _normalise(source, bits, warn, own=False)
        name = getattr(source, "filename", "")
        image = _through_gdal(
            file, Path(os.fsdecode(name)) if name else None, "the image", bits, warn
        )
        if source.format == "TIFF":
            image.info["icc_profile"] = source.info.get(
                "icc_profile"
            )  # the caller may have changed it
        return _normalise(image, None, warn, own=True)


def as_opaque(source: ImageLike) -> Image.Image:
    """As `as_image`, but L or RGB: transparency is laid over white, with a warning."""
    return over_white(as_image(source), warn)


def _from_array(array: np.ndarray, bits: int | None) -> Image.Image:
    if array.ndim not in (2, 3) or array.size == 0 or (array.ndim == 3 and array.shape[2] > 4):
        raise CollageError(
            f"an image array is (height, width) or (height, width, 1 to 4), not {array.shape}"
        )
    check_size(array.shape[1], array.shape[0])
    if array.dtype.kind in "fb":
        if not (array.min() >= 0 and array.max() <= 1):
            raise CollageError("floating-point samples must lie in 0..1")
        array = np.rint(array * 255.0).astype(np.uint8)
    elif array.dtype.kind != "u" or array.itemsize > 2:
        raise CollageError(f"an image array is uint8, uint16, bool or float, not {array.dtype}")
    image = Samples.split(array, bits).to_image(warn)
    image.info.clear()
    return image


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
    # Pillow keeps only the high byte of 16-bit colour, and misses the transparent shade of 2- and 4-bit grey.
    shallow = ("L;2" in layout or "L;4" in layout) and image.has_transparency_data
    if file and image.format == "PNG" and (";16" in layout or shallow):
        import imagecodecs

        return Samples.split(imagecodecs.png_decode(head_of(file, -1)), bits)
    if image.mode.startswith("I") or image.mode == "F":
        return Samples.split(np.asarray(image), bits, image.info.get("transparency"))
    if _cut_by_pillow(image):
        hint = "; collage.read_image reads them in full" * (image.format in ("PNG", "TIFF"))
        note(f"Pillow reduced the 16-bit samples to 8 bits, by their full range{hint}")
    return None


def _head(image: Image.Image) -> bytes:
    """The first bytes of the image's file, as far as that can still be found."""
    with suppress(OSError, ValueError):
        if file := getattr(image, "fp", None):
            return head_of(file, 2**16)
        if name := getattr(image, "filename", ""):
            with Path(name).open("rb") as file:
                return file.read(2**16)
    return b""


def _cut_by_pillow(image: Image.Image) -> bool:
    if image.format == "PNG":
        return _head(image)[24:25] == b"\x10"
    if image.format == "TIFF":
        return max(getattr(image, "tag_v2", {}).get(_BITS_PER_SAMPLE, (1,))) > 8
    tiles = getattr(image, "tile", ())
    return any(
        tile.codec_name == "SGI16" or (tile.codec_name == "ppm" and tile.args[-1] > 255)
        for tile in tiles
    )


def _has_more_frames(image: Image.Image) -> bool:
    try:
        return image.tell() == 0 and getattr(image, "is_animated", False)
    except ValueError:  # a GIF looks in its file, which may have been closed since it was loaded
        return False


def _place(image: Image.Image, note: Note) -> geo.Georeference | None:
    """The one in `info`, or else in the tags of a TIFF that Pillow has loaded."""
    tags = getattr(image, "tag_v2", {})
    found = image.info.get(geo.INFO_KEY)
    if geo.INFO_KEY not in image.info and any(code in tags for code in _GEOTIFF_KEYS):
        from collage.images.gdal.places import place_from_tags

        found = place_from_tags((tags[_WIDTH], tags[_HEIGHT]), tags)
    return geo.unless_stale(found, image, note)


def _normalise(source: Image.Image, bits: int | None, note: Note, *, own: bool) -> Image.Image:
    """`own` lets it change the source's `info`, which spares a copy."""
    check_size(*source.size)
    # An MPO's further frames are a camera's previews.
    if getattr(source, "fp", None) and source.format != "MPO" and _has_more_frames(source):
        note("only the first frame was read")
    head = _head(source) if source.format in ("PNG", "AVIF", "HEIF") else b""
    if samples := _deep_samples(source, bits, note):
        image = samples.to_image(note)
        image.info |= {key: value for key, value in source.info.items() if key != "transparency"}
        del samples
    else:
        source.load()
        image = source
    place, turn = _place(source, note), metadata.turn_of(image)
    if place and turn is not None:
        note("the georeferencing was dropped: the file also asks to be turned")
        place = None
    kept: dict[Any, object] = {
        "exif": None,
        "xmp": None,
        **metadata.upright_metadata(image, turn is not None),
    }
    kept |= {geo.INFO_KEY: place, CONTRAST_KEY: image.info.get(CONTRAST_KEY)}
    image, profile = to_plain_mode(image, note)
    tagged = (
        None
        if source.info.get("icc_profile")
        else profile_from_tags(head, image.mode.startswith("L"), note)
    )
    kept["icc_profile"] = tagged or profile
    if image is source and turn is None and not own:
        if all(image.info.get(key) == value for key, value in kept.items()):
            return image
        image = image.copy()
    if turn is not None:
        image = image.transpose(turn)
    image.info = {key: value for key, value in kept.items() if value}
    return image
