"""A photo's EXIF and XMP, and the turn that they ask for."""

import re
import struct
import warnings
from typing import IO

import numpy as np
from PIL import ExifTags, Image

from collage.support.errors import Note

ORIENTATION = ExifTags.Base.Orientation
_TURNS = {
    2: Image.Transpose.FLIP_LEFT_RIGHT,
    3: Image.Transpose.ROTATE_180,
    4: Image.Transpose.FLIP_TOP_BOTTOM,
    5: Image.Transpose.TRANSPOSE,
    6: Image.Transpose.ROTATE_270,
    7: Image.Transpose.TRANSVERSE,
    8: Image.Transpose.ROTATE_90,
}
# Viewers pass over damaged EXIF too.
_DAMAGED = (
    SyntaxError,
    ValueError,
    TypeError,
    KeyError,
    OSError,
    OverflowError,
    MemoryError,
    struct.error,
)
_DIRECTORIES = (ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo)
_CAMERA = (ExifTags.Base.Make, ExifTags.Base.Model, ExifTags.Base.Artist, ExifTags.Base.Copyright)
_NOTES = (ExifTags.Base.ImageDescription, ExifTags.Base.Software, ExifTags.Base.DateTime)
_XMP, _ASSOCIATED = 700, 1


def turn_of(image: Image.Image) -> Image.Transpose | None:
    try:
        return _TURNS.get(image.getexif().get(ORIENTATION, 1))
    except _DAMAGED:
        return None


def holding(exif: bytes, xmp: bytes = b"") -> Image.Image:
    """An image without pixels, for the functions here."""
    (holder := Image.Image()).info.update(exif=exif, xmp=xmp)
    return holder


def upright_metadata(image: Image.Image, turned: bool) -> dict[str, bytes]:
    """Its "exif" and "xmp", where it has them. Once it has been `turned`, they no longer ask for that."""
    exif, xmp = image.info.get("exif"), image.info.get("xmp")
    xmp = xmp.encode() if isinstance(xmp, str) else xmp
    if turned and exif:
        try:
            (tags := Image.Exif()).load(exif)
            tags.pop(ORIENTATION, None)
            exif = tags.tobytes() if tags else None
        except _DAMAGED:
            exif = None
    if turned and xmp:
        xmp = re.sub(rb'(tiff:Orientation(?:="|>))[0-9]', rb"\g<1>1", xmp)
    if isinstance(exif, bytes) and exif and not exif.startswith(b"Exif\0\0"):
        exif = b"Exif\0\0" + exif
    return {
        key: value
        for key, value in (("exif", exif), ("xmp", xmp))
        if value and isinstance(value, bytes)
    }


def as_tiff_tags(exif: bytes, xmp: bytes, note: Note) -> bytes:
    """Without the tags on the layout of pixels that some EXIF has, since a TIFF's reader would obey them."""
    tags, kept = Image.Exif(), Image.Exif()
    try:
        tags.load(exif)
        kept.update({code: tags[code] for code in (*_CAMERA, *_NOTES) if code in tags})
        kept.update({code: tags.get_ifd(code) for code in _DIRECTORIES if code in tags})
        kept.tobytes()
    except _DAMAGED:
        note("the EXIF is damaged, and was dropped")
        kept = Image.Exif()
    kept.update({_XMP: xmp} if xmp else {})
    return kept.tobytes()


def is_premultiplied(file: IO[bytes]) -> bool:
    """Whether a TIFF's colours have been multiplied by its alpha, which GDAL does not tell."""
    try:
        return _ASSOCIATED in np.ravel(_directory(file).get(ExifTags.Base.ExtraSamples, ()))
    except _DAMAGED:
        return False


def _directory(file: IO[bytes]) -> Image.Exif:
    file.seek(0)
    with warnings.catch_warnings(action="ignore"):
        (tags := Image.Exif()).load_from_fp(file)
    return tags


def tiff_metadata(file: IO[bytes]) -> dict[str, bytes]:
    """A TIFF's "exif" and "xmp". Of its first directory, only what is about the photo counts as EXIF."""
    try:
        tags, exif = _directory(file), Image.Exif()
        with warnings.catch_warnings(action="ignore"):
            exif.update({code: tags[code] for code in _CAMERA if code in tags})
            exif.update({code: tags.get_ifd(code) for code in _DIRECTORIES if code in tags})
            if tags.get(ORIENTATION, 1) != 1:
                exif[ORIENTATION] = tags[ORIENTATION]
            found = {"exif": exif.tobytes() if exif else None, "xmp": tags.get(_XMP)}
    except _DAMAGED:
        return {}
    return {key: value for key, value in found.items() if value and isinstance(value, bytes)}
