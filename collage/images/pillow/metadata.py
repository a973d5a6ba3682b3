"""Importing the metadata that Pillow reports. What cannot be kept is named."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from PIL import Image, TiffImagePlugin

from collage.images import exif, geo, resolution, tiff_tags
from collage.images.cicp import profile_from_tags
from collage.images.colour import profile_from_gamma
from collage.images.findings import Findings
from collage.images.layout import Layout, Tags
from collage.images.picture_info import CONTRAST_KEY, TAGS_KEY
from collage.support.errors import listed

COMMENT_TAG = "COMMENT"  # GDAL's name for the comment of a JPEG or a GIF

# Keys of `info` that are kept in fields of their own.
_KEPT_KEYS = (
    *("icc_profile", "exif", "xmp", "dpi", "aspect", "comment", "transparency", "gamma"),
    *("chromaticity", "srgb", "nclx_profile", geo.INFO_KEY, TAGS_KEY, CONTRAST_KEY),
)
# Keys that say how the file was packed, or that only mean something in an animation.
_PACKING_KEYS = (
    *("jfif", "jfif_version", "jfif_unit", "jfif_density", "progressive", "progression", "adobe"),
    *("adobe_transform", "interlace", "compression", "version", "orientation", "resolution"),
    *("chroma", "bit_depth", "primary", "thumbnails", "original_orientation", "tiling", "scale"),
    *("background", "loop", "duration", "timestamp", "extension", "disposal", "blend", "bbox"),
    *("default_image", "mp", "mpoffset", "premultiplied_alpha"),
)
_COMPRESSIONS = (*TiffImagePlugin.COMPRESSION_INFO.values(), "tga_rle")
_RAW_EXIF_KEY = "Raw profile type exif"  # ImageMagick's text chunk
# Text that is kept as EXIF, XMP or a profile.
_DUPLICATE_TEXT_KEYS = ("xmp", "XML:com.adobe.xmp", _RAW_EXIF_KEY, "icc_profile_type")
_PLAIN_NAMES = {
    "photoshop": "Photoshop and IPTC data",
    "aux": "auxiliary images, such as an HDR gain map",
    "depth_images": "depth maps",
}

_GAIN_MAP_MARKS = (b"hdrgm:Version", b"HDRGainMap", b"urn:iso:std:iso:ts:21496")
_KNOWN_JPEG_SEGMENTS = (
    *(b"JFIF", b"JFXX", b"Exif", b"http://ns.adobe.com/xap/1.0/", b"ICC_PROFILE", b"MPF"),
    *(b"Adobe", b"Photoshop", b"FPXR", b"AVI1"),
)
_MP_ENTRIES = 0xB002
_DPI_ROUNDING = 0.0128  # PNG and BMP store whole dots per metre


def with_metadata(layout: Layout, image: Image.Image, start: bytes, findings: Findings) -> Layout:
    """Return the layout with a PIL image's metadata added.

    Args:
        layout: The size and the bands of the image.
        image: The image. Its pixels are not decoded.
        start: The first bytes of its file, if there is one.
        findings: Where to record what is not kept.
    """
    info = image.info
    grey = layout.shows_grey
    profile = _bytes_in(info, "icc_profile") or profile_from_tags(start, grey, findings)
    tags = _with_resolution(_merged(layout.tags, _tags_of(image)), info)
    _name_unkept_keys(info, findings)
    return replace(
        layout,
        profile=profile or profile_from_gamma(info, grey) or b"",
        exif=_exif_of(image),
        xmp=_xmp_of(info),
        tags=tags,
        georeference=layout.georeference or _georeference_of(image, findings),
    )


def _bytes_in(info: Mapping[Any, Any], key: str) -> bytes:
    value = info.get(key)
    return value if isinstance(value, bytes) else b""


def _xmp_of(info: Mapping[Any, Any]) -> bytes:
    xmp = info.get("xmp")
    return xmp.encode() if isinstance(xmp, str) else _bytes_in(info, "xmp")


def _exif_of(image: Image.Image) -> bytes:
    stored = _bytes_in(image.info, "exif")
    if not stored and _RAW_EXIF_KEY in image.info:
        # The digits follow three lines: an empty one, the name "exif", and the length.
        lines = image.info[_RAW_EXIF_KEY].split("\n")
        hexadecimal = "".join(lines[3:])
        try:
            stored = bytes.fromhex(hexadecimal)
        except ValueError:
            return b""
    return exif.with_prefix(stored)


def _is_text_tag(key: Any, value: Any) -> bool:
    if not isinstance(key, str) or not isinstance(value, str) or key in _DUPLICATE_TEXT_KEYS:
        return False
    return not (key == "compression" and value in _COMPRESSIONS)


def _tags_of(image: Image.Image) -> Tags:
    """Return the image's text, such as a PNG's title, together with tags that we put there."""
    text = {str(key): str(value) for key, value in image.info.items() if _is_text_tag(key, value)}
    comment = _bytes_in(image.info, "comment").rstrip(b"\0")
    if comment:
        text[COMMENT_TAG] = decode_text(comment)
    directory = getattr(image, "tag_v2", {})
    for code, name in tiff_tags.TEXT_TAGS.items():
        if isinstance(directory.get(code), str):
            text[name] = decode_text(directory[code].encode("latin-1", "replace"))
    earlier = image.info.get(TAGS_KEY)
    return _merged(earlier if isinstance(earlier, Mapping) else {}, {"": text})


def decode_text(data: bytes) -> str:
    """Decode text whose encoding is not stated: as UTF-8 if it is that, and else as Latin-1."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def _merged(first: Tags, second: Tags) -> Tags:
    domains = {
        name: {**first.get(name, {}), **second.get(name, {})} for name in {**first, **second}
    }
    return {name: items for name, items in domains.items() if items}


def _positive_pair(value: Any) -> tuple[float, float] | None:
    if not isinstance(value, tuple | list) or len(value) != 2:
        return None
    if not all(isinstance(item, numbers.Real) and 0 < float(item) < math.inf for item in value):
        return None
    return float(value[0]), float(value[1])


def _with_resolution(tags: Tags, info: Mapping[Any, Any]) -> Tags:
    dpi = _positive_pair(info.get("dpi"))
    # Pillow reports one dot per inch for a TIFF that states nothing.
    if dpi and dpi != (1, 1):
        if dpi == resolution.dpi_of(tags):
            return tags
        x, y = (
            round(value) if abs(value - round(value)) < _DPI_ROUNDING else value for value in dpi
        )
        return resolution.with_dpi(tags, x, y)
    for key in ("aspect", "resolution", "jfif_density"):
        aspect = _positive_pair(info.get(key))
        if aspect and aspect[0] != aspect[1]:
            return resolution.with_aspect(tags, *aspect)
    return tags


def _georeference_of(image: Image.Image, findings: Findings) -> geo.Georeference | None:
    """Return the one in `info`, or else the one in the tags of a TIFF that Pillow has loaded."""
    directory = getattr(image, "tag_v2", {})
    place = image.info.get(geo.INFO_KEY)
    if geo.INFO_KEY not in image.info and any(code in directory for code in tiff_tags.GEOTIFF):
        from collage.images.gdal.places import place_from_tags

        stored_size = directory[TiffImagePlugin.IMAGEWIDTH], directory[TiffImagePlugin.IMAGELENGTH]
        place = place_from_tags(stored_size, directory)
    if not isinstance(place, geo.Georeference):
        return None
    # Pillow copies `info` to crops, which only their size gives away.
    if place.size != image.size:
        findings.losses.append(
            "the georeferencing was dropped: the image has been cut or resized since it was read"
        )
        return None
    return place


def _name_unkept_keys(info: Mapping[Any, Any], findings: Findings) -> None:
    names = []
    for key, value in info.items():
        is_empty = value is None or (isinstance(value, bytes | list | tuple | dict) and not value)
        is_handled = key in _KEPT_KEYS or key in _PACKING_KEYS or isinstance(value, str)
        if not is_empty and not is_handled:
            names.append(_PLAIN_NAMES.get(key, repr(key)))
    if names:
        findings.losses.append(f"this metadata is not kept: {listed(names)}")


def name_unkept_parts(image: Image.Image, start: bytes, findings: Findings) -> None:
    """Record the parts of an image's file that Pillow reports outside of `info`."""
    segments = [pair for pair in getattr(image, "applist", ()) if pair[0].startswith("APP")]
    announcements = [_xmp_of(image.info), *(content for _, content in segments)]
    announces_gain_map = any(mark in text for text in announcements for mark in _GAIN_MAP_MARKS)
    if (announces_gain_map and "mp" in image.info) or _has_gain_map_brand(start):
        findings.losses.append("its HDR gain map is not kept")
    elif _has_more_than_previews(image):
        findings.losses.append("its further images, such as a gain or depth map, are not kept")

    unknown = {name for name, content in segments if not content.startswith(_KNOWN_JPEG_SEGMENTS)}
    if unknown:
        findings.losses.append(f"the JPEG data in {listed(sorted(unknown))} is not kept")
    kept_tags = (*tiff_tags.TEXT_TAGS, *tiff_tags.GEOTIFF)
    findings.losses += tiff_tags.unkept_tags(getattr(image, "tag_v2", ()), kept_tags)


def _has_gain_map_brand(start: bytes) -> bool:
    if start[4:8] != b"ftyp":
        return False
    return b"tmap" in start[: int.from_bytes(start[:4], "big")]


def _has_more_than_previews(image: Image.Image) -> bool:
    entries = getattr(image, "mpinfo", {}).get(_MP_ENTRIES, ())
    return any("Thumbnail" not in entry["Attribute"]["MPType"] for entry in entries[1:])
