"""A file's coordinates and attributes, laid out as rioxarray does for a GeoTIFF."""

import json
from contextlib import suppress
from typing import Any

import numpy as np
import xarray

from collage.codec.dataset import Dataset

GRID_MAPPING = "spatial_ref"
# Tags that rioxarray leaves out, since xarray would take them for instructions.
_RESERVED_TAGS = (
    "_FillValue",
    "missing_value",
    "fill_value",
    "nodata",
    "nodatavals",
    "is_tiled",
    "res",
    "scale_factor",
    "add_offset",
    "scales",
    "offsets",
    "grid_mapping",
)


def spatial_coordinates(file: Dataset) -> dict[str, Any]:
    """Return the pixels' centres, and the grid mapping that holds the coordinate system.

    The centres are normally the 1-D coordinates "x" and "y". On a rotated grid, they are the 2-D
    coordinates "xc" and "yc". A file with ground control points gets only the grid mapping.
    """
    transform = file.transform
    mapping = {"GeoTransform": " ".join(str(value) for value in transform.to_gdal())}
    crs = file.crs
    if crs:
        mapping |= _cf_attributes(crs.to_wkt())
    gcps = file.georeference.gcps if file.georeference else ()
    if gcps:
        mapping["gcps"] = _geojson(gcps)
    coordinates: dict[str, Any] = {GRID_MAPPING: xarray.Variable((), 0, mapping)}
    if gcps:
        return coordinates

    columns = np.arange(file.width)
    rows = np.arange(file.height)
    is_axis_aligned = transform.b == 0 and transform.d == 0
    if is_axis_aligned:
        coordinates["x"], _ = _centres(transform, columns, 0)
        _, coordinates["y"] = _centres(transform, 0, rows)
    else:
        x, y = _centres(transform, *np.meshgrid(columns, rows))
        coordinates["xc"] = ("y", "x"), x
        coordinates["yc"] = ("y", "x"), y
    return coordinates


def _centres(transform: Any, columns: Any, rows: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the map coordinates x and y of the pixels' centres."""
    # The operations are in rioxarray's order, since xarray aligns only on exactly equal values.
    a, b, c, d, e, f = transform[:6]
    first_x = a * 0.5 + b * 0.5 + c
    first_y = d * 0.5 + e * 0.5 + f
    return columns * a + rows * b + first_x, columns * d + rows * e + first_y


def _cf_attributes(wkt: str) -> dict[str, Any]:
    """Describe a coordinate system, with the CF conventions' parameters if pyproj is there."""
    attributes = {}
    with suppress(ImportError, KeyError):
        import pyproj

        attributes = pyproj.CRS.from_wkt(wkt).to_cf()
    return attributes | {"spatial_ref": wkt, "crs_wkt": wkt}


def _geojson(gcps: tuple[tuple[float, ...], ...]) -> str:
    features = []
    for number, (row, column, *position) in enumerate(gcps, 1):
        properties = {"id": str(number), "info": "", "row": row, "col": column}
        geometry = {"type": "Point", "coordinates": position}
        features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    return json.dumps({"type": "FeatureCollection", "features": features})


def tag_attributes(file: Dataset) -> dict[str, Any]:
    """Return the tags of the file and of its first band, and the bands' names and units."""
    # A key like "DOMAIN:KEY" belongs to one of GDAL's named metadata domains, and is left out.
    first_band = {key: text for key, text in file.bands[0].tags.items() if ":" not in key}
    tags = file.tags() | first_band
    if file.georeference:
        tags["AREA_OR_POINT"] = "Point" if file.georeference.point else "Area"
    attributes = {key: _parsed(text) for key, text in tags.items() if key not in _RESERVED_TAGS}

    names = tuple(band.description for band in file.bands)
    if any(names):
        attributes["long_name"] = names[0] if len(set(names)) == 1 else names
    units = tuple(band.unit for band in file.bands)
    if any(units):
        attributes["units"] = units[0] if len(units) == 1 else units
    return attributes


def _parsed(text: str) -> Any:
    """Return a tag as a number, or as an array if it reads like "{1,2}", or else as it is."""
    if text.startswith("{") and text.endswith("}"):
        with suppress(ValueError):
            return np.array([float(word) for word in text.strip("{}").split(",")])
    for number_type in (int, float):
        with suppress(ValueError):
            return number_type(text)
    return text


def scale_attributes(file: Dataset) -> dict[str, Any]:
    """Return the scale and the offset, each under its plural name if the bands differ in it."""
    scales = tuple(band.scale for band in file.bands)
    offsets = tuple(band.offset for band in file.bands)
    attributes: dict[str, Any] = {}
    for name, plural, values in (
        ("scale_factor", "scales", scales),
        ("add_offset", "offsets", offsets),
    ):
        if len(set(values)) == 1:
            attributes[name] = values[0]
        else:
            attributes[plural] = values
    return attributes
