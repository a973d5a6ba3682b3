"""The JSON in a .clg file: where the image lies, and for a raster what its bands are and how they were coded."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

from collage.codec.format.packing import damaged
from collage.images.geo import Georeference
from collage.images.layout import MAX_BANDS, Band, Layout
from collage.support.errors import CollageError

_PLAIN_BAND = asdict(Band())
_RPC_FRAME = ("LINE_OFF", "LINE_SCALE", "SAMP_OFF", "SAMP_SCALE")
# The GeoTIFF tags of version 2, each with the number of values in one of its entries; 0 is for text.
_EARLY_TAGS = {33550: 3, 33922: 6, 34264: 16, 34735: 4, 34736: 1, 34737: 0, 50844: 92}
_KEYS = 34735


@dataclass(frozen=True)
class Coding:
    """How a raster's bands were coded. Bands count from 0.

    unit: in the data's units, what the range from black to white is to a picture. Steps are relative to it.
    gains: each band is multiplied by its own before coding.
    exact: the bands that are stored without loss. alpha: the one of them that is true transparency.
    stretch: each band's black and white, for showing it.
    """

    unit: float
    gains: tuple[float, ...]
    stretch: tuple[tuple[float, float], ...]
    exact: tuple[int, ...] = ()
    alpha: int | None = None
    max_error: float | None = None
    rmse: float | None = None

    @property
    def lossy(self) -> list[int]:
        return [band for band in range(len(self.gains)) if band not in self.exact]


@dataclass(frozen=True)
class Description:
    layout: Layout
    coding: Coding


@contextmanager
def _parsing(what: str) -> Iterator[None]:
    try:
        yield
    except (
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
        OverflowError,
        RecursionError,
        CollageError,
    ) as error:
        raise damaged(what) from error


def _whole(value: Any) -> Any:
    """2.0 as 2, which is shorter."""
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < 2**53 else value
    if isinstance(value, Mapping):
        return {key: _whole(item) for key, item in value.items()}
    return [_whole(item) for item in value] if isinstance(value, list | tuple) else value


def _dumped(fields: Mapping[str, Any]) -> bytes:
    kept = {key: value for key, value in fields.items() if value or type(value) in (int, float)}
    return json.dumps(_whole(kept), separators=(",", ":"), default=float).encode()


def _numbers(values: Any, count: int | None = None, finite: bool = True) -> tuple[float, ...]:
    if not all(type(value) in (int, float) for value in values) or count not in (None, len(values)):
        raise ValueError(values)
    if finite and not all(map(math.isfinite, values)):
        raise ValueError(values)
    return tuple(map(float, values))


def _text(value: Any) -> str:
    return str.encode(value).decode()


def _texts(tags: Any) -> dict[str, str]:
    return {key: _text(value) for key, value in tags.items() if _text(key)}


def place_to_bytes(place: Georeference) -> bytes:
    transform = place.transform and tuple(place.transform)[:6]
    fields = {
        "point": place.point,
        "gcps": place.gcps,
        "rpc": place.rpc and dict(place.rpc),
        "crs": place.crs,
    }
    data = _dumped({**fields, "transform": transform})
    try:
        place_from_bytes(place.size, data)
    except CollageError as error:
        raise CollageError(
            "the georeferencing holds values of the wrong kind, or that are not finite"
        ) from error
    return data


def place_from_bytes(size: tuple[int, int], data: bytes) -> Georeference:
    with _parsing("georeferencing"):
        fields = json.loads(data)
        crs = _text(fields["crs"]) if "crs" in fields else None
        transform = _numbers(fields["transform"], 6) if "transform" in fields else None
        rpc = _texts(fields["rpc"]) if "rpc" in fields else None
        _numbers([float(rpc[key]) for key in _RPC_FRAME] if rpc else [])
        gcps = tuple(_numbers(point, 5) for point in fields.get("gcps", ()))
        return Georeference(size, crs, transform, gcps, rpc, bool(fields.get("point")))


def early_tags(data: bytes) -> dict[int, Any]:
    """Version 2 stored GeoTIFF's own tags."""
    with _parsing("georeferencing"):
        tags: dict[int, Any] = {}
        for code, value in ((int(code), value) for code, value in json.loads(data).items()):
            entry = _EARLY_TAGS[code]
            tags[code] = _numbers(value, finite=False) if entry else _text(value)
            if entry and (not value or len(value) % entry):
                raise ValueError(code)
        if _KEYS in tags:
            tags[_KEYS] = tuple(int(key) for key in tags[_KEYS])
            if not 0 <= min(tags[_KEYS]) <= max(tags[_KEYS]) < 2**16:
                raise ValueError(_KEYS)
        return tags


def description_to_bytes(description: Description) -> bytes:
    layout, coding = description.layout, description.coding
    bands = [
        {key: value for key, value in vars(band).items() if value != _PLAIN_BAND[key]}
        for band in layout.bands
    ]
    fields = {
        "type": layout.dtype,
        "bands": bands,
        "nodata": layout.nodata,
        "mask": layout.has_mask,
        "tags": layout.tags,
        "colormap": [list(map(int, colour)) for colour in layout.colormap],
        **vars(coding),
        "gains": coding.gains if set(coding.gains) != {1} else None,
        "stretch": coding.stretch if set(coding.stretch) != {(0, 255)} else None,
    }
    try:
        description_from_bytes(layout.size, data := _dumped(fields))
    except (CollageError, TypeError, ValueError) as error:
        raise CollageError(
            "the raster's descriptions and tags must be text, and its colours four bytes"
        ) from error
    return data


def _band(fields: Mapping[str, Any]) -> Band:
    texts = {key: _text(fields[key]) for key in ("description", "unit") if key in fields}
    scale, offset = _numbers([fields.get("scale", 1), fields.get("offset", 0)], finite=False)
    colour, tags = _text(fields.get("colour", "undefined")), _texts(fields.get("tags", {}))
    return Band(texts.get("description"), colour, scale, offset, texts.get("unit"), tags)


def description_from_bytes(size: tuple[int, int], data: bytes, **metadata: Any) -> Description:
    """metadata: the fields of `Layout` that have chunks of their own."""
    with _parsing("description"):
        fields = json.loads(data)
        bands = tuple(map(_band, fields["bands"][: MAX_BANDS + 1]))
        nodata = _numbers([fields["nodata"]], finite=False)[0] if "nodata" in fields else None
        tags = {_text(domain): _texts(own) for domain, own in fields.get("tags", {}).items()}
        colormap = tuple(
            (r, g, b, a) for r, g, b, a in map(bytes, map(list, fields.get("colormap", ())))
        )
        layout = Layout(
            *size, fields["type"], bands, nodata, bool(fields.get("mask")), None, tags, colormap
        )
        unit, *gains = _numbers(
            [fields["unit"], *fields.get("gains", [1] * len(bands))], 1 + len(bands)
        )
        stretch = [_numbers(pair, 2) for pair in fields.get("stretch", [[0, 255]] * len(bands))]
        exact, alpha = tuple(map(int, fields.get("exact", ()))), fields.get("alpha")
        bound, rmse = (
            _numbers([fields[key]])[0] if key in fields else None for key in ("max_error", "rmse")
        )
        sound = min(unit, *gains) > 0 and len(stretch) == len(bands) and (bound or 0) >= 0
        if not (
            sound
            and list(exact) == sorted({*exact} & {*range(len(bands))})
            and alpha in (None, *exact)
        ):
            raise ValueError(fields)
        pairs, alpha = (
            tuple((low, high) for low, high in stretch),
            None if alpha is None else int(alpha),
        )
        return Description(
            Layout(**vars(layout) | metadata),
            Coding(unit, tuple(gains), pairs, exact, alpha, bound, rmse),
        )
