"""An image's dots per inch. They are kept among its tags, spelt as GDAL spells those of a TIFF."""

import math
from collections.abc import Mapping

Tags = Mapping[str, Mapping[str, str]]

_X = "TIFFTAG_XRESOLUTION"
_Y = "TIFFTAG_YRESOLUTION"
_UNIT = "TIFFTAG_RESOLUTIONUNIT"
KEYS = (_X, _Y, _UNIT)

_NO_UNIT = "1 (unitless)"
_INCH = "2 (pixels/inch)"
_CENTIMETRE = "3 (pixels/cm)"
_UNITS_PER_INCH = {_INCH: 1.0, _CENTIMETRE: 2.54}


def _stored(tags: Tags) -> tuple[float, float] | None:
    """Return the horizontal and the vertical resolution, in whatever unit they have."""
    try:
        values = float(tags[""][_X]), float(tags[""][_Y])
    except (KeyError, ValueError):
        return None
    return values if all(0 < value < math.inf for value in values) else None


def _with_values(tags: Tags, x: float, y: float, unit: str) -> Tags:
    return {**tags, "": {**tags.get("", {}), _X: f"{x:.8g}", _Y: f"{y:.8g}", _UNIT: unit}}


def _unit(tags: Tags) -> str:
    return tags[""].get(_UNIT, _INCH)


def dpi_of(tags: Tags) -> tuple[float, float] | None:
    """Return the horizontal and the vertical dots per inch, if the tags state them."""
    values = _stored(tags)
    if values is None or _unit(tags) not in _UNITS_PER_INCH:
        return None
    x, y = values
    factor = _UNITS_PER_INCH[_unit(tags)]
    return x * factor, y * factor


def aspect_of(tags: Tags) -> float:
    """Return the horizontal resolution over the vertical one, which is 1 for square pixels."""
    x, y = _stored(tags) or (1, 1)
    return x / y


def with_dpi(tags: Tags, x: float, y: float) -> Tags:
    """Return the tags with these dots per inch."""
    return _with_values(tags, x, y, _INCH)


def with_aspect(tags: Tags, x: float, y: float) -> Tags:
    """Return the tags with a resolution that has no unit, and only gives the pixels' shape."""
    return _with_values(tags, x, y, _NO_UNIT)


def without_resolution(tags: Tags) -> Tags:
    """Return all the other tags."""
    others = {key: text for key, text in tags.get("", {}).items() if key not in KEYS}
    return {domain: items for domain, items in {**tags, "": others}.items() if items}


def scaled(tags: Tags, horizontal: float, vertical: float) -> Tags:
    """Return the tags of a resized image, which prints as large as the original."""
    values = _stored(tags)
    if values is None or dpi_of(tags) is None or horizontal == vertical == 1:
        return tags
    x, y = values
    return _with_values(tags, x * horizontal, y * vertical, _unit(tags))


def transposed(tags: Tags) -> Tags:
    """Return the tags of an image whose rows have become its columns."""
    values = _stored(tags)
    if values is None:
        return tags
    return {**tags, "": {**tags[""], _X: tags[""][_Y], _Y: tags[""][_X]}}
