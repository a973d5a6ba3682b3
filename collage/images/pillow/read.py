"""Sources from the files that Pillow opens, and from PIL images."""

from dataclasses import replace
from typing import IO

import numpy as np
from PIL import Image, UnidentifiedImageError

from collage.arrays.extent import check_size, large_images
from collage.images.findings import Findings
from collage.images.formats import check_supported, is_heic
from collage.images.layout import CMYK, GREY, LAB, Colour, Layout, labelled_bands, labels_of_mode
from collage.images.picture_info import CONTRAST_KEY
from collage.images.picture_source import PictureSource
from collage.images.pillow import deep, metadata
from collage.images.pillow.scan import scan_file
from collage.images.raster import ArraySource, Source, bands_first
from collage.support.errors import CollageError
from collage.support.files import first_bytes

START_BYTES = 2**16  # of a file, in which its depth and its colour tags are looked for

_PICTURE_MODES = ("L", "LA", "RGB", "RGBA")
_OTHER_LABELS = {"P": ("palette",), "PA": ("palette", "alpha"), "CMYK": CMYK, "LAB": LAB}
_MODE_BY_BAND_COUNT = dict(enumerate(_PICTURE_MODES, start=1))
# Modes that only exist in memory, with those that they are converted to.
_CONVERSIONS = {"RGBX": "RGB", "YCbCr": "RGB", "HSV": "RGB", "La": "LA", "RGBa": "RGBA"}
# Formats whose 8-bit samples Pillow is known to deliver all of, as they are stored.
_EXACT_FORMATS = (
    *("PNG", "JPEG", "MPO", "WEBP", "GIF", "BMP", "DIB", "TGA", "PCX", "QOI", "SGI", "PPM"),
    *("AVIF", "HEIF"),
)


def open_with_pillow(file: IO[bytes]) -> Image.Image:
    """Read the header of an image of any size within the library's limits."""
    check_supported(file)
    file.seek(0)
    if is_heic(first_bytes(file, 64)):
        image = _open_heic(file)
    else:
        try:
            with large_images():
                image = Image.open(file)
        except UnidentifiedImageError as error:
            raise CollageError("it is not an image in a known format") from error
    check_size(*image.size)
    return image


def _open_heic(file: IO[bytes]) -> Image.Image:
    try:
        from pillow_heif import HeifImageFile
    except ImportError as error:
        raise CollageError("it is a HEIC file; install pillow-heif to read it") from error
    try:
        return HeifImageFile(file)
    except SyntaxError as error:
        raise CollageError("it is a damaged or truncated HEIC file") from error


def inspect_file(image: Image.Image, file: IO[bytes], findings: Findings) -> None:
    """Record what a freshly opened file holds besides its first frame and its `info`."""
    if image.format != "MPO" and getattr(image, "is_animated", False):
        findings.reductions.append("only the first frame was read")
    scan_file(image, file, findings)
    metadata.name_unkept_parts(image, first_bytes(file, START_BYTES), findings)


def source_of_file(file: IO[bytes], findings: Findings) -> Source:
    """Read a file into memory, with all bits of its samples wherever that is possible."""
    start = first_bytes(file, START_BYTES)
    image = open_with_pillow(file)
    inspect_file(image, file, findings)
    bits = deep.stored_bits(image, start)
    deep_pixels = deep.read_deep(image, file, bits) if bits > 8 else None
    source: ArraySource | PictureSource
    if deep_pixels:
        source = source_of_pixels(deep_pixels.pixels, bits=bits if bits < 16 else None)
    else:
        if bits > 8:
            findings.reductions.append(_cut_by_pillow(bits))
        elif image.format not in _EXACT_FORMATS:
            findings.doubts.append(f"{image.format} files may hold more than Pillow reads of them")
        with large_images():
            image.load()
        if image.mode == "L" and bits < 8:
            source = _shallow_grey(image, bits)
        else:
            source = _source_of_loaded(image, findings)
    return replace(source, layout=metadata.with_metadata(source.layout, image, start, findings))


def source_of_image(image: Image.Image, start: bytes, findings: Findings) -> Source:
    """Wrap a caller's PIL image, which is never changed.

    Args:
        image: The image, in any mode.
        start: The first bytes of its file, as far as that can be found.
        findings: Where to record what is not kept.
    """
    check_size(*image.size)
    if _is_at_first_of_several_frames(image):
        findings.remarks.append("only the first frame was read")
    bits = deep.stored_bits(image, start)
    if bits > 8 and not image.mode.startswith(("I", "F")):
        hint = "; collage.read_image reads them in full" if image.format != "SGI" else ""
        findings.remarks.append(_cut_by_pillow(bits) + hint)
    image.load()
    metadata.name_unkept_parts(image, start, findings)
    source = _source_of_loaded(image, findings)
    if isinstance(source, PictureSource):
        contrast = image.info.get(CONTRAST_KEY)
        is_sound = isinstance(contrast, float) and 0 < contrast <= 1
        source = replace(
            source, is_borrowed=source.image is image, contrast=contrast if is_sound else None
        )
    return replace(source, layout=metadata.with_metadata(source.layout, image, start, findings))


def source_of_pixels(pixels: np.ndarray, bits: int | None = None) -> ArraySource:
    """Wrap pixels of shape (height, width[, band]), of which a second or fourth band is alpha."""
    samples = bands_first(pixels.astype(pixels.dtype.newbyteorder("="), copy=False))
    count, height, width = samples.shape
    bands = labelled_bands(labels_of_mode(_MODE_BY_BAND_COUNT[count]))
    return ArraySource(Layout(width, height, samples.dtype.name, bands, bits=bits), samples)


def _cut_by_pillow(bits: int) -> str:
    return f"Pillow reduced the {bits}-bit samples to 8 bits, by their full range"


def _is_at_first_of_several_frames(image: Image.Image) -> bool:
    if not getattr(image, "fp", None) or image.format == "MPO":
        return False
    try:
        return image.tell() == 0 and getattr(image, "is_animated", False)
    except ValueError:  # a GIF looks in its file, which may have been closed since it was loaded
        return False


def _source_of_loaded(image: Image.Image, findings: Findings) -> ArraySource | PictureSource:
    """Return the samples, the palette and the transparency of an image."""
    if image.mode in _CONVERSIONS:
        mode = _CONVERSIONS[image.mode]
        if image.mode != "RGBX":
            findings.doubts.append(f"an image in mode {image.mode} has to be converted to {mode}")
        image = image.convert(mode)
    transparency = image.info.get("transparency")
    if image.mode in _PICTURE_MODES and (transparency is None or image.mode.endswith("A")):
        bands = labelled_bands(labels_of_mode(image.mode))
        return PictureSource(Layout(*image.size, "uint8", bands), image)
    if image.mode == "1":
        return _bilevel(image)

    source = source_of_pixels(np.asarray(image))
    layout = source.layout
    if image.mode in _OTHER_LABELS:
        layout = replace(layout, bands=labelled_bands(_OTHER_LABELS[image.mode]))
    if image.mode in ("P", "PA"):
        colormap = _colormap(image, greatest_index=int(source.samples[0].max()))
        return replace(source, layout=replace(layout, colormap=colormap))
    if image.mode == "RGB" and isinstance(transparency, tuple):
        clear_colour = np.reshape(transparency[:3], (3, 1, 1))
        mask = (source.samples != clear_colour).any(0)
        return replace(source, layout=replace(layout, has_mask=True), mask=mask)
    if isinstance(transparency, int):
        layout = replace(layout, nodata=float(transparency))
    return replace(source, layout=layout)


def _bilevel(image: Image.Image) -> ArraySource:
    transparency = image.info.get("transparency")
    nodata = None if transparency is None else float(transparency != 0)
    layout = Layout(*image.size, "uint8", labelled_bands(GREY), nodata, bits=1)
    return ArraySource(layout, bands_first(np.asarray(image.convert("L")) // 255))


def _shallow_grey(image: Image.Image, bits: int) -> ArraySource:
    """Undo Pillow's stretching of 2 or 4 bits to 8. It leaves the transparent shade as it is."""
    transparency = image.info.get("transparency")
    nodata = None if transparency is None else float(transparency)
    layout = Layout(*image.size, "uint8", labelled_bands(GREY), nodata, bits=bits)
    return ArraySource(layout, bands_first(np.asarray(image) // (255 // (2**bits - 1))))


def _colormap(image: Image.Image, greatest_index: int) -> tuple[Colour, ...]:
    stored = np.reshape(image.getpalette("RGBA") or [], (-1, 4))
    table = np.full((max(len(stored), greatest_index + 1), 4), (0, 0, 0, 255))
    table[: len(stored)] = stored
    transparency = image.info.get("transparency")
    if isinstance(transparency, bytes):
        opacities = list(transparency[: len(table)])
        table[: len(opacities), 3] = opacities
    elif isinstance(transparency, int) and transparency < len(table):
        table[transparency, 3] = 0
    return tuple((red, green, blue, alpha) for red, green, blue, alpha in table.tolist())
