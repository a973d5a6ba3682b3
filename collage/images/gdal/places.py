"""Between GDAL's georeferencing and ours."""

import io
import uuid
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from PIL import Image, TiffImagePlugin, TiffTags
from rasterio import Affine, MemoryFile
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.errors import CRSError, RasterioError

from collage.images.gdal.sandbox import open_dataset, quietly
from collage.images.geo import Georeference
from collage.support.errors import CollageError
from collage.support.files import read_bytes

GEOTIFF_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 50844)
_KEYS, _TEXT = 34735, 34737


def _spelt(crs: CRS | None) -> str | None:
    """A code is a small part of the size of its WKT."""
    if not crs:
        return None
    code = crs.to_epsg(100)
    return f"EPSG:{code}" if code and CRS.from_epsg(code) == crs else crs.to_wkt()


def crs_of(place: Georeference) -> CRS | None:
    """Not by `CRS.from_user_input`, which takes the name of a file or an address too."""
    try:
        if place.crs and place.crs.upper().startswith("EPSG:"):
            return CRS.from_epsg(int(place.crs[5:]))
        return CRS.from_wkt(place.crs) if place.crs else None
    except (CRSError, ValueError, OverflowError) as error:
        raise CollageError(
            f"the coordinate system is unknown to GDAL: {(place.crs or '')[:40]!r}"
        ) from error


def read_place(dataset: Any, size: tuple[int, int]) -> Georeference | None:
    (points, points_crs), transform = (
        dataset.gcps,
        None if dataset.transform.is_identity else dataset.transform[:6],
    )
    gcps = tuple((point.row, point.col, point.x, point.y, point.z or 0.0) for point in points)
    # Some files give a unit after each number.
    rpc = {
        key: text if "COEFF" in key else text.partition(" ")[0]
        for key, text in dataset.tags(ns="RPC").items()
    }
    crs, point = _spelt(dataset.crs or points_crs), dataset.tags().get("AREA_OR_POINT") == "Point"
    return (
        Georeference(size, crs, transform, gcps, rpc or None, point)
        if crs or transform or gcps or rpc
        else None
    )


def with_text_sidecars(
    place: Georeference | None, size: tuple[int, int], files: Mapping[str, Path]
) -> Georeference | None:
    """`place`, with the transform or the camera that it lacks and they give.

    GDAL reads them beside a blank TIFF in memory, since it cannot read lines of text through rasterio's opener.
    """
    folder, blank = uuid.uuid4().hex, io.BytesIO()
    Image.new("L", (1, 1)).save(blank, "TIFF")
    with ExitStack() as stack:
        for ending, data in {
            **{ending: read_bytes(file) for ending, file in files.items()},
            ".tif": blank.getvalue(),
        }.items():
            last = stack.enter_context(
                MemoryFile(data or b" ", dirname=folder, filename=f"scene{ending}")
            )
        found = read_place(stack.enter_context(quietly(last.open, driver="GTiff")), size)
    if not (place and found):
        return place or found
    transform = place.transform or (None if place.gcps else found.transform)
    return replace(place, transform=transform, rpc=place.rpc or found.rpc)


def creation_options(place: Georeference | None) -> dict[str, Any]:
    if not place:
        return {}
    options: dict[str, Any] = {"crs": crs_of(place), "rpcs": place.rpc and dict(place.rpc)}
    # A GeoTIFF holds either of these.
    if place.transform:
        options["transform"] = Affine(*place.transform)
    elif place.gcps:
        options |= {
            "gcps": [GroundControlPoint(*point) for point in place.gcps],
            "crs": options["crs"] or CRS(),
        }
    return options


def place_from_tags(size: tuple[int, int], tags: Mapping[int, Any]) -> Georeference | None:
    """What GDAL makes of GeoTIFF's tags."""
    directory, file = TiffImagePlugin.ImageFileDirectory_v2(), io.BytesIO()
    try:
        for code in filter(tags.__contains__, GEOTIFF_TAGS):
            directory.tagtype[code] = {_KEYS: TiffTags.SHORT, _TEXT: TiffTags.ASCII}.get(
                code, TiffTags.DOUBLE
            )
            directory[code] = tags[code]
        Image.new("L", (1, 1)).save(file, "TIFF", tiffinfo=directory)
        with open_dataset(file, "GTiff") as dataset:
            return read_place(dataset, size)
    except (RasterioError, CRSError, TypeError, ValueError) as error:
        raise CollageError("the georeferencing is damaged") from error
