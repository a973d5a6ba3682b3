"""The JSON in a .clg file: the georeferencing, a picture's tags, and a raster's description.

A file may come from anyone, so every value is checked as it is parsed. What is written is parsed
once at that time, so that no file is made that could not be read.
"""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from collage.codec.format.header import MAX_STEP_INDEX, Coding
from collage.codec.format.packing import damaged
from collage.images.geo import Georeference
from collage.images.layout import MAX_BANDS, Band, Colour, Layout, Tags, exact_nodata
from collage.support.errors import CollageError

_RPC_FRAME = ("LINE_OFF", "LINE_SCALE", "SAMP_OFF", "SAMP_SCALE")
_EIGHT_BIT_STRETCH = (0, 255)
_PARSE_ERRORS = (
    *(AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError),
    CollageError,
)


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """Report any failure to make sense of some JSON as damage to this part of the file."""
    try:
        yield
    except _PARSE_ERRORS as error:
        raise damaged(what) from error


def as_numbers(values: Any, count: int | None = None, finite: bool = True) -> tuple[float, ...]:
    """Return a parsed list as floats, or raise a `ValueError`."""
    if not all(type(value) in (int, float) for value in values):
        raise ValueError("not numbers")
    if count is not None and len(values) != count:
        raise ValueError("wrong count")
    if finite and not all(math.isfinite(value) for value in values):
        raise ValueError("not finite")
    return tuple(float(value) for value in values)


def as_text(value: Any) -> str:
    """Return a parsed string, or raise if it is something else or not valid Unicode."""
    # `str.encode` raises for any other type, and for lone surrogates, which JSON allows.
    return str.encode(value).decode()


def _as_texts(items: Any) -> dict[str, str]:
    """Check that all keys are text, and return the items with non-empty keys as text."""
    return {key: as_text(value) for key, value in items.items() if as_text(key)}


def _as_tags(domains: Any) -> dict[str, dict[str, str]]:
    return {as_text(domain): _as_texts(items) for domain, items in domains.items()}


def _optional_number(fields: Mapping[str, Any], key: str) -> float | None:
    return as_numbers([fields[key]])[0] if key in fields else None


def _optional_text(fields: Mapping[str, Any], key: str) -> str | None:
    return as_text(fields[key]) if key in fields else None


def _shortened(value: Any) -> Any:
    """Spell 2.0 as 2 throughout."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    if isinstance(value, Mapping):
        return {key: _shortened(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_shortened(item) for item in value]
    return value


def _to_json(fields: Mapping[str, Any]) -> bytes:
    """Leave out the fields that are empty, false or None. Zero is kept."""
    kept = {key: value for key, value in fields.items() if value or type(value) in (int, float)}
    return json.dumps(_shortened(kept), separators=(",", ":"), default=float).encode()


def place_to_bytes(place: Georeference) -> bytes:
    """Serialise georeferencing, or raise a `CollageError` if it could not be read back."""
    data = _to_json(
        {
            "point": place.point,
            "gcps": place.gcps,
            "rpc": place.rpc,
            "crs": place.crs,
            "transform": tuple(place.transform or ())[:6],
            "epoch": place.epoch,
        }
    )
    try:
        place_from_bytes(place.size, data)
    except CollageError as error:
        raise CollageError(
            "the georeferencing holds values of the wrong kind, or that are not finite"
        ) from error
    return data


def place_from_bytes(size: tuple[int, int], data: bytes) -> Georeference:
    """Parse the georeferencing of an image of this size."""
    with parsing("georeferencing"):
        fields = json.loads(data)
        rpc = _as_texts(fields["rpc"]) if "rpc" in fields else None
        if rpc:
            # Cropping and scaling compute with these, so they must be finite numbers.
            as_numbers([float(rpc[key]) for key in _RPC_FRAME])
        return Georeference(
            size,
            crs=_optional_text(fields, "crs"),
            transform=as_numbers(fields["transform"], 6) if "transform" in fields else None,
            gcps=tuple(as_numbers(point, 5) for point in fields.get("gcps", ())),
            rpc=rpc,
            point=bool(fields.get("point")),
            epoch=_optional_number(fields, "epoch"),
        )


def tags_to_bytes(tags: Tags) -> bytes:
    """Serialise a picture's tags, or raise a `CollageError` if they are not text."""
    try:
        data = _to_json({"tags": tags})
        tags_from_bytes(data)
    except (CollageError, TypeError, ValueError) as error:
        raise CollageError("the image's tags must be text") from error
    return data


def tags_from_bytes(data: bytes) -> Tags:
    """Parse a picture's tags."""
    with parsing("tags"):
        return _as_tags(json.loads(data)["tags"])


def description_to_bytes(layout: Layout, coding: Coding) -> bytes:
    """Serialise a raster's description, or raise a `CollageError` if it could not be read back."""
    fields = {
        "type": layout.dtype,
        "bands": [_band_fields(band) for band in layout.bands],
        "nodata": layout.nodata,
        "mask": layout.has_mask,
        "tags": layout.tags,
        "colormap": [[int(level) for level in colour] for colour in layout.colormap],
        "bits": layout.bits,
        "white_is_zero": layout.white_is_zero,
        "premultiplied": layout.premultiplied,
        **vars(coding),
    }
    if set(coding.gains) == {1}:
        del fields["gains"]
    if set(coding.stretch) == {_EIGHT_BIT_STRETCH}:
        del fields["stretch"]
    try:
        data = _to_json(fields)
        description_from_bytes(layout, data)
    except (CollageError, TypeError, ValueError) as error:
        raise CollageError(
            "the raster's descriptions and tags must be text, and its colours four bytes"
        ) from error
    return data


def description_from_bytes(known: Layout, data: bytes) -> tuple[Layout, Coding]:
    """Parse a raster's description.

    Args:
        known: The size, and the metadata that has chunks of its own.
        data: The JSON.
    """
    with parsing("description"):
        fields = json.loads(data)
        layout = replace(
            known,
            dtype=fields["type"],
            # One band too many is enough for `Layout` to refuse the file.
            bands=tuple(_parse_band(band) for band in fields["bands"][: MAX_BANDS + 1]),
            nodata=_parse_nodata(fields),
            has_mask=bool(fields.get("mask")),
            tags=_as_tags(fields.get("tags", {})),
            colormap=tuple(_parse_colour(colour) for colour in fields.get("colormap", ())),
            bits=fields.get("bits"),
            white_is_zero=bool(fields.get("white_is_zero")),
            premultiplied=bool(fields.get("premultiplied")),
        )
        return layout, _parse_coding(fields, len(layout.bands))


def _band_fields(band: Band) -> dict[str, Any]:
    defaults = vars(Band())
    return {key: value for key, value in vars(band).items() if value != defaults[key]}


def _parse_band(fields: Mapping[str, Any]) -> Band:
    scale, offset = as_numbers([fields.get("scale", 1), fields.get("offset", 0)], finite=False)
    return Band(
        description=_optional_text(fields, "description"),
        colour=as_text(fields.get("colour", "undefined")),
        scale=scale,
        offset=offset,
        unit=_optional_text(fields, "unit"),
        tags=_as_texts(fields.get("tags", {})),
        class_names=tuple(as_text(name) for name in fields.get("class_names", ())),
        attribute_table=_optional_text(fields, "attribute_table"),
    )


def _parse_nodata(fields: Mapping[str, Any]) -> float | None:
    if "nodata" not in fields:
        return None
    as_numbers([fields["nodata"]], finite=False)
    return exact_nodata(fields["nodata"], fields["type"])


def _parse_colour(levels: Any) -> Colour:
    red, green, blue, alpha = bytes(list(levels))
    return red, green, blue, alpha


def _parse_band_numbers(values: Any, count: int) -> tuple[int, ...]:
    numbers = [int(value) for value in values]
    if numbers != sorted(set(numbers)) or not all(0 <= number < count for number in numbers):
        raise ValueError("not a sorted set of bands")
    return tuple(numbers)


def _parse_coding(fields: Mapping[str, Any], count: int) -> Coding:
    (unit,) = as_numbers([fields["unit"]])
    gains = as_numbers(fields.get("gains", [1] * count), count)
    pairs = [as_numbers(pair, 2) for pair in fields.get("stretch", [_EIGHT_BIT_STRETCH] * count)]
    exact = _parse_band_numbers(fields.get("exact", ()), count)
    alpha = fields.get("alpha")
    max_error = _optional_number(fields, "max_error")
    band_errors = as_numbers(fields["band_errors"], count) if "band_errors" in fields else ()
    share = _optional_number(fields, "max_relative_error")
    in_place_of = _optional_number(fields, "in_place_of")
    if min(unit, *gains) <= 0 or min(max_error or 0, share or 0, *band_errors) < 0:
        raise ValueError("a negative factor or bound")
    if band_errors and max(band_errors) != max_error:
        raise ValueError("max_error is not the largest band's bound")
    if in_place_of is not None and not 0 <= in_place_of <= MAX_STEP_INDEX:
        raise ValueError("there is no such step")
    if len(pairs) != count or alpha not in (None, *exact):
        raise ValueError("the fields do not fit the bands")
    return Coding(
        unit,
        gains,
        stretch=tuple((black, white) for black, white in pairs),
        exact=exact,
        alpha=None if alpha is None else int(alpha),
        max_error=max_error,
        rmse=_optional_number(fields, "rmse"),
        classes=_parse_band_numbers(fields.get("classes", ()), count),
        band_errors=band_errors,
        max_relative_error=share,
        in_place_of=None if in_place_of is None else int(in_place_of),
    )
