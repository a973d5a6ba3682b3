"""A photo's EXIF and XMP."""

import re
import struct
import warnings
from collections.abc import MutableMapping
from typing import Any

from PIL import ExifTags, Image

PREFIX = b"Exif\0\0"
ORIENTATION = ExifTags.Base.Orientation
SUBDIRECTORIES = (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo)

# What Pillow raises on damaged EXIF. Viewers ignore such EXIF too.
DAMAGE = (
    *(SyntaxError, ValueError, TypeError, KeyError, OSError, OverflowError, MemoryError),
    struct.error,
)


def with_prefix(exif: bytes) -> bytes:
    """Return EXIF as a JPEG holds it. Some formats leave out its first six bytes."""
    if exif and not exif.startswith(PREFIX):
        return PREFIX + exif
    return exif


def orientation_of(exif: bytes, xmp: bytes) -> int:
    """Return the orientation that the EXIF or else the XMP states, from 1 (upright) to 8."""
    holder = Image.Image()
    holder.info.update(exif=exif, xmp=xmp)
    try:
        with warnings.catch_warnings(action="ignore"):
            orientation = holder.getexif().get(ORIENTATION, 1)
    except DAMAGE:
        return 1
    return int(orientation) if orientation in range(1, 9) else 1


def with_exact_text(tags: Image.Exif) -> Image.Exif:
    """Turn the text in some EXIF back into its bytes, in place.

    Pillow reads text as Latin-1 but writes it as ASCII, which would turn "©" into "?".
    """
    directories: list[MutableMapping[int, Any]] = [tags]
    for code in set(SUBDIRECTORIES) & set(tags):
        is_loaded = isinstance(tags[code], dict)
        directories.append(tags[code] if is_loaded else tags.get_ifd(code))
    for directory in directories:
        for tag, value in list(directory.items()):
            if isinstance(value, str) and not value.isascii():
                directory[tag] = value.encode("latin-1", "replace")
    return tags


def upright_exif(exif: bytes) -> bytes | None:
    """Return the EXIF without its orientation, or None if it is too damaged to rewrite."""
    tags = Image.Exif()
    try:
        with warnings.catch_warnings(action="ignore"):
            tags.load(exif)
            if ORIENTATION not in tags:
                return exif
            del tags[ORIENTATION]
            return with_exact_text(tags).tobytes() if tags else b""
    except DAMAGE:
        return None


def upright_xmp(xmp: bytes) -> bytes:
    """Return the XMP with its orientation set to upright."""
    return re.sub(rb'(tiff:Orientation(?:="|>))[0-9]', rb"\g<1>1", xmp)


def has_thumbnail(exif: bytes) -> bool:
    """Return whether the EXIF holds a preview, which rewriting it leaves out."""
    tags = Image.Exif()
    try:
        with warnings.catch_warnings(action="ignore"):
            tags.load(exif)
            return bool(tags.get_ifd(ExifTags.IFD.IFD1))
    except DAMAGE:
        return False
