"""Finding out which metadata did not reach a file, by comparing with what is read back from it."""

import math
import re
from collections.abc import Mapping

from collage.images import resolution
from collage.images.geo import Georeference
from collage.images.layout import Band, Layout, Tags

XML_DECLARATION = '<?xml version="1.0"?>'  # A document may gain this when it is written.

_UNSPECIFIC_LABELS = ("undefined", "gray")
_BAND_FIELDS = {
    "description": "the band names",
    "scale": "the bands' scales",
    "offset": "the bands' offsets",
    "unit": "the bands' units",
    "class_names": "the class names",
}
_MOST_TAGS_NAMED = 4
_IDENTITY = (1, 0, 0, 0, 1, 0)


def gdal_key(key: str) -> str:
    """Return a tag's key as GDAL can hold it. It would split one at a colon or an equals sign."""
    return re.sub("[:=]", "_", key)


def lost_metadata(wanted: Layout, written: Layout) -> list[str]:
    """Name the metadata of an image that a file lacks or has changed, apart from its bands'.

    Args:
        wanted: The layout that was to be written.
        written: The layout that was read back.

    Returns:
        Phrases such as "the ICC profile".
    """
    lost = lost_of_place(wanted.georeference, written.georeference)
    if wanted.profile and wanted.profile != written.profile:
        lost.append("the ICC profile")
    # Formats rearrange these two, so only their presence is compared.
    if wanted.exif and not written.exif:
        lost.append("the EXIF")
    if wanted.xmp and not written.xmp:
        lost.append("the XMP")
    if not _same_resolution(wanted.tags, written.tags):
        lost.append("the resolution (dpi)")

    keys = []
    for domain, tags in resolution.without_resolution(wanted.tags).items():
        missing = _missing_keys(tags, written.tags.get(domain, {}))
        if domain and missing:
            keys.append(domain)  # a named domain is reported as a whole
        else:
            keys += missing
    return lost + _name_tags(keys)


def lost_of_bands(wanted: Layout, written: Layout) -> list[str]:
    """Name what a file lacks of the description of a raster's bands, as `lost_metadata` does."""
    lost = []
    if wanted.nodata is not None and not _same_nodata(wanted, written):
        lost.append("the no-data value")
    if wanted.has_mask and not written.has_mask:
        lost.append("the mask")
    lost += _lost_of_palette(wanted, written)
    if wanted.bits and wanted.bits != written.bits:
        lost.append("the number of bits")
    if wanted.white_is_zero and not written.white_is_zero:
        lost.append("that zero is white")
    if wanted.premultiplied and not written.premultiplied:
        lost.append("that the alpha is premultiplied")
    pairs = list(zip(wanted.bands, written.bands, strict=False))
    if any(old.colour not in (new.colour, *_UNSPECIFIC_LABELS, "palette") for old, new in pairs):
        lost.append("the colour labels")
    return lost + lost_band_details(wanted.bands, written.bands)


def lost_band_details(wanted: tuple[Band, ...], written: tuple[Band, ...] = ()) -> list[str]:
    """Name what the written bands lack of the names, scales, tags and so on of the wanted ones."""
    pairs = list(zip(wanted, written or [Band()] * len(wanted), strict=True))
    lost = [
        phrase
        for name, phrase in _BAND_FIELDS.items()
        if not all(_same_value(getattr(old, name), getattr(new, name)) for old, new in pairs)
    ]
    if any(old.attribute_table and not new.attribute_table for old, new in pairs):
        lost.append("the attribute table")
    if any(_missing_keys(old.tags, new.tags) for old, new in pairs):
        lost.append("the bands' tags")
    return lost


def _same_value(wanted: object, written: object) -> bool:
    if isinstance(wanted, int | float) and isinstance(written, int | float):
        return math.isclose(wanted, written, rel_tol=1e-12) or repr(wanted) == repr(written)
    if isinstance(wanted, str) and isinstance(written, str):
        return wanted.strip() == written.strip()
    return not wanted or wanted == written


def _same_nodata(wanted: Layout, written: Layout) -> bool:
    if wanted.nodata is None or written.nodata is None:
        return False
    if math.isnan(wanted.nodata):
        return math.isnan(written.nodata)
    if wanted.dtype == "float32":
        return math.isclose(wanted.nodata, written.nodata, rel_tol=1e-7)
    return wanted.nodata == written.nodata


def _lost_of_palette(wanted: Layout, written: Layout) -> list[str]:
    old = wanted.colormap
    new = written.colormap[: len(old)]
    if [colour[:3] for colour in old] != [colour[:3] for colour in new]:
        return ["the palette"]
    # GDAL shows the entry of the no-data value as transparent.
    pairs = enumerate(zip(old, new, strict=True))
    if any(before != after for index, (before, after) in pairs if index != wanted.nodata):
        return ["the palette's transparency"]
    return []


def _same_resolution(wanted: Tags, written: Tags) -> bool:
    old = resolution.dpi_of(wanted)
    new = resolution.dpi_of(written)
    if old is None:
        return math.isclose(
            resolution.aspect_of(wanted), resolution.aspect_of(written), rel_tol=0.01
        )
    # A JPEG holds whole dots per inch.
    return new is not None and all(abs(a - b) <= 0.5 for a, b in zip(old, new, strict=True))


def _missing_keys(wanted: Mapping[str, str], written: Mapping[str, str]) -> list[str]:
    """Return the keys whose text is not there. GDAL ignores their case, and outer white space."""
    found = {gdal_key(key).casefold(): _words(text) for key, text in written.items()}
    return [
        key
        for key, text in wanted.items()
        if found.get(gdal_key(key).casefold(), []) != _words(text)
    ]


def _words(text: str) -> list[str]:
    return text.removeprefix(XML_DECLARATION).split()


def _name_tags(keys: list[str]) -> list[str]:
    if not keys:
        return []
    names = ", ".join(keys[:_MOST_TAGS_NAMED])
    if len(keys) > _MOST_TAGS_NAMED:
        names += ", ..."
    return [f"the tag {names}" if len(keys) == 1 else f"{len(keys)} tags ({names})"]


def lost_of_place(wanted: Georeference | None, written: Georeference | None) -> list[str]:
    """Name what a file lacks of an image's georeferencing, as `lost_metadata` does."""
    if wanted is None or wanted == Georeference(wanted.size):
        return []
    if written is None:
        return ["the georeferencing"]
    from collage.images.gdal.places import same_crs

    lost = []
    if wanted.crs and not same_crs(wanted, written):
        lost.append("the coordinate system")
    if wanted.epoch and not _same_value(wanted.epoch, written.epoch):
        lost.append("the coordinate epoch")
    if wanted.transform and not _close(wanted.transform[:6], written.transform or _IDENTITY):
        lost.append("the transform")
    if not _close(_flat_control_points(wanted), _flat_control_points(written)):
        lost.append("the control points")
    if wanted.rpc and not written.rpc:
        lost.append("the camera model (RPC)")
    if wanted.point and not written.point:
        lost.append("that its samples are points")
    return lost


def _flat_control_points(place: Georeference) -> tuple[float, ...]:
    return tuple(value for point in place.gcps for value in point)


def _close(wanted: tuple[float, ...], written: tuple[float, ...]) -> bool:
    if len(wanted) != len(written):
        return False
    pairs = zip(wanted, written, strict=True)
    return all(math.isclose(old, new, rel_tol=1e-12, abs_tol=1e-12) for old, new in pairs)
