"""Saving through Pillow, with as much metadata as the format holds."""

import warnings
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
from PIL import Image, PngImagePlugin

from collage.images import exif, resolution, tiff_tags
from collage.images.colour import over_white
from collage.images.findings import Findings
from collage.images.layout import Layout, labelled_bands, labels_of_mode
from collage.images.losses import lost_metadata
from collage.images.output_file import OutputFile, WriteStatus
from collage.images.picture_info import info_of
from collage.images.pillow import metadata
from collage.images.pillow.read import open_with_pillow
from collage.images.sidecars import retire_sidecars
from collage.support.errors import CollageError, Note, listed
from collage.support.files import PathLike, atomic

_HOLD_ALPHA = ("PNG", "TIFF", "WEBP", "AVIF", "JPEG2000", "TGA", "CLG")
_ALWAYS_LOSSY = ("JPEG", "MPO", "AVIF", "PDF")
_ICONS = ("ICO", "ICNS")
_JPEG_SEGMENT_BYTES = 65500
_MAX_PNG_KEY = 79
_MAX_CLASSIC_TIFF_BYTES = 2**32 - 2**25
_LARGE_PIXELS = 2**22  # from which writing may take long enough for a bar


@dataclass(frozen=True)
class SaveOptions:
    """How to save a picture.

    Attributes:
        quality: The quality of JPEG, WebP and AVIF, as Pillow counts it.
        quick: Whether to compress a PNG lightly.
        progress: Whether to show a bar if writing takes long.
        exact: Whether the pixels should stay as they are. A format that changes them is named.
    """

    quality: int | None = None
    quick: bool = False
    progress: bool = False
    exact: bool = False


def holds_indices(name: str, layout: Layout) -> bool:
    """Return whether a format holds the exact samples of a palette image or a bilevel one."""
    if len(layout.bands) != 1 or layout.dtype != "uint8" or layout.has_mask:
        return False
    if not layout.colormap:
        is_bilevel = layout.bits == 1 and not layout.white_is_zero and layout.nodata is None
        return is_bilevel and name in ("PNG", "BMP", "PPM")
    translucent = [alpha for alpha in _opacities(layout) if alpha < 255]
    if name == "GIF":
        return translucent in ([], [0])  # a GIF may have one entry that is fully transparent
    return name == "PNG" or (name == "BMP" and not translucent)


def _opacities(layout: Layout) -> list[int]:
    entries = enumerate(layout.colormap[:256])
    return [0 if index == layout.nodata else alpha for index, (*_, alpha) in entries]


def indexed_image(layout: Layout, values: np.ndarray) -> Image.Image:
    """Return samples for which `holds_indices` is true as an image in mode P or 1."""
    if not layout.colormap:
        return Image.fromarray(values != 0)
    image = Image.fromarray(values)
    image.putpalette([level for colour in layout.colormap[:256] for level in colour[:3]])
    return image


def save_with_pillow(
    path: PathLike, name: str, image: Image.Image, layout: Layout, note: Note, options: SaveOptions
) -> None:
    """Write an image atomically, and tell `note` what its format cannot hold.

    Args:
        path: The file.
        name: Pillow's name for the format.
        image: A picture, or the result of `indexed_image`. Its `info` is ignored.
        layout: Its metadata.
        note: Told of what is lost.
        options: How to save it.
    """
    if name not in _HOLD_ALPHA:
        image = over_white(image, note)
    elif name == "AVIF" and image.mode.endswith("A"):
        note("AVIF holds the alpha only roughly")
    if name in _ICONS:
        note(f"{name} holds only resized copies of the image")
    if options.exact and _changes_pixels(name, image):
        note(f"{name} changes the pixels of this lossless file; write a .png or a .tif instead")
    arguments = _format_arguments(name, image, options)
    arguments |= _metadata_arguments(name, image, layout, note)

    # Pillow falls back on `info`, and a view of the same pixels can have one of its own.
    view = image._new(image.im)
    view.info = info_of(layout) if name == "CLG" else {}
    status = WriteStatus()
    with atomic(path) as scratch:
        with OutputFile(scratch, "w+", status) as file, _counted(file, image, options) as counted:
            try:
                view.save(counted, name, **arguments)
            except (ValueError, RuntimeError, OverflowError) as error:
                status.check()
                raise CollageError(f"cannot write {path}: {error}") from error
        status.check()
        lost = _read_back_losses(scratch, name, layout)
    if lost:
        advice = "; write a .tif to keep it" if "the georeferencing" in lost else ""
        note(f"{name} cannot hold {listed(lost)}{advice}")
    if name != "CLG":
        retire_sidecars(Path(path), note)


def _changes_pixels(name: str, image: Image.Image) -> bool:
    return name in _ALWAYS_LOSSY or (name == "GIF" and image.mode not in ("P", "L"))


def _format_arguments(name: str, image: Image.Image, options: SaveOptions) -> dict[str, Any]:
    arguments: dict[str, Any] = {}
    if options.quick:
        arguments["compress_level"] = 1
    if options.quality is not None and name != "CLG":
        arguments["quality"] = options.quality
    if name == "WEBP" and options.exact:
        arguments |= {"lossless": True, "exact": True}
    if name == "GIF" and image.mode == "P":
        arguments["optimize"] = False  # it would renumber the palette
    if name == "TIFF":
        size = image.width * image.height * len(image.getbands())
        arguments["big_tiff"] = size > _MAX_CLASSIC_TIFF_BYTES
    return arguments


def _metadata_arguments(
    name: str, image: Image.Image, layout: Layout, note: Note
) -> dict[str, Any]:
    """Offer the format all metadata that would not make it fail. It ignores what it cannot hold."""
    text = resolution.without_resolution(layout.tags).get("", {})
    arguments: dict[str, Any] = {
        "icc_profile": layout.profile,
        "exif": layout.exif,
        "xmp": layout.xmp,
        "comment": text.get(metadata.COMMENT_TAG, "").encode(),
        "dpi": resolution.dpi_of(layout.tags),
    }
    if name == "WEBP" and image.mode.startswith("L"):
        del arguments["icc_profile"]  # WebP has no grey, so a grey profile would be wrong
    if name in ("JPEG", "MPO"):
        for key in ("exif", "xmp", "comment"):
            if len(arguments[key]) > _JPEG_SEGMENT_BYTES:
                del arguments[key]
    if name == "PNG":
        arguments["pnginfo"] = _png_text(layout)
    if name == "TIFF":
        arguments["exif"] = _tiff_directory(layout, note)
    arguments = {key: value for key, value in arguments.items() if value}

    opacities = _opacities(layout)
    if image.mode == "P" and min(opacities) < 255:
        arguments["transparency"] = opacities.index(0) if name == "GIF" else bytes(opacities)
    return arguments


def _png_text(layout: Layout) -> PngImagePlugin.PngInfo:
    chunks = PngImagePlugin.PngInfo()
    if layout.xmp:
        chunks.add_itxt("XML:com.adobe.xmp", layout.xmp.decode(errors="replace"))
    for key, text in resolution.without_resolution(layout.tags).get("", {}).items():
        if _is_valid_png_key(key):
            chunks.add_text(key, text)
    aspect = resolution.aspect_of(layout.tags)
    if aspect != 1 and not resolution.dpi_of(layout.tags) and 2**-12 < aspect < 2**12:
        chunks.add(b"pHYs", _png_aspect_chunk(aspect))
    return chunks


def _is_valid_png_key(key: str) -> bool:
    is_latin_1 = all(ord(character) <= 0xFF for character in key)
    return 0 < len(key) <= _MAX_PNG_KEY and key.isprintable() and is_latin_1


def _png_aspect_chunk(aspect: float) -> bytes:
    """Return the content of a pHYs chunk that gives the pixels' shape, and not their size."""
    vertical = 2**16  # pixels per unit
    horizontal = round(aspect * vertical)
    unknown_unit = b"\0"
    return horizontal.to_bytes(4, "big") + vertical.to_bytes(4, "big") + unknown_unit


def _tiff_directory(layout: Layout, note: Note) -> Image.Exif:
    """Return the EXIF, the XMP and the text tags as a directory for Pillow to add to a TIFF's."""
    directory = Image.Exif()
    try:
        with warnings.catch_warnings(action="ignore"):
            directory.load(layout.exif)
            # Some EXIF describes a layout of pixels, which a reader of the TIFF would obey.
            for code in set(directory) & set(tiff_tags.STRUCTURE):
                del directory[code]
            exif.with_exact_text(directory)
            directory.tobytes()  # a trial, so that damaged EXIF fails here and not while saving
    except exif.DAMAGE:
        note("the EXIF is damaged, and was dropped")
        directory = Image.Exif()
    if layout.xmp:
        directory[tiff_tags.XMP] = layout.xmp
    for text_code, key in tiff_tags.TEXT_TAGS.items():
        if key in layout.tags.get("", {}):
            directory[text_code] = layout.tags[""][key].encode()
    return directory


def _counted(
    file: OutputFile, image: Image.Image, options: SaveOptions
) -> AbstractContextManager[IO[bytes]]:
    if not options.progress or image.width * image.height < _LARGE_PIXELS:
        return nullcontext(cast(IO[bytes], file))
    from tqdm import tqdm

    return cast(Any, tqdm.wrapattr(file, "write", desc="writing", delay=2, leave=False))


def _read_back_losses(path: Path, name: str, layout: Layout) -> list[str]:
    """Name the metadata that Pillow does not find in a file that it has just written."""
    written = Layout(*layout.size, "uint8", labelled_bands(labels_of_mode("RGB")))
    if not lost_metadata(layout, written):
        return []  # even a file without metadata would lose nothing, so it need not be read
    # Pillow writes some formats that it cannot read, and those hold none of it.
    with path.open("rb") as file, suppress(CollageError):
        written = metadata.with_metadata(written, open_with_pillow(file), b"", Findings())
        if name == "TIFF":
            directory = tiff_tags.read_directory(file)
            has_exif = any(code not in tiff_tags.STRUCTURE for code in directory.codes)
            written = replace(written, exif=layout.exif if has_exif else b"")
    return lost_metadata(layout, written)
