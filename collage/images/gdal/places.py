"""Converting between GDAL's georeferencing and ours."""

import io
import uuid
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, TiffImagePlugin, TiffTags
from rasterio import MemoryFile
from rasterio.crs import CRS
from rasterio.errors import CRSError, RasterioError

from collage.images import tiff_tags
from collage.images.findings import Findings
from collage.images.gdal.sandbox import calling_gdal, open_dataset, quietly
from collage.images.geo import Georeference
from collage.images.sidecars import PROJECTION
from collage.support.errors import CollageError
from collage.support.files import read_bytes

_TAG_TYPES = {34735: TiffTags.SHORT, 34737: TiffTags.ASCII}  # GeoTIFF's other tags hold doubles
_EPSG = "EPSG:"


def _name_of(crs: CRS | None) -> str | None:
    """Return a coordinate system's EPSG code if it has one, since that is far shorter than WKT."""
    if not crs:
        return None
    code = crs.to_epsg(confidence_threshold=100)
    if code and CRS.from_epsg(code) == crs:
        return f"{_EPSG}{code}"
    return crs.to_wkt()


def crs_of(place: Georeference) -> CRS | None:
    """Return the coordinate system of a place, or raise a `CollageError` if GDAL lacks it."""
    if not place.crs:
        return None
    # `CRS.from_user_input` would also take the name of a file, or an address.
    try:
        if place.crs.upper().startswith(_EPSG):
            return CRS.from_epsg(int(place.crs[len(_EPSG) :]))
        return CRS.from_wkt(place.crs)
    except (CRSError, ValueError, OverflowError) as error:
        raise CollageError(
            f"the coordinate system is unknown to GDAL: {place.crs[:40]!r}"
        ) from error


def same_crs(first: Georeference, second: Georeference) -> bool:
    """Return whether two coordinate systems mean the same, however they are spelt."""
    old = crs_of(first)
    new = crs_of(second)
    if old is None or new is None:
        return old is new
    # The order of the axes does not matter to a raster, and PROJ's strings leave it out.
    return old == new or (bool(old.to_dict()) and old.to_dict() == new.to_dict())


def read_place(dataset: Any, size: tuple[int, int]) -> Georeference | None:
    """Return the georeferencing of an open dataset, for an image of this size."""
    points, crs_of_points = dataset.gcps
    gcps = tuple((point.row, point.col, point.x, point.y, point.z or 0.0) for point in points)
    transform = None if dataset.transform.is_identity else tuple(dataset.transform)[:6]
    rpc = {key: _without_unit(key, text) for key, text in dataset.tags(ns="RPC").items()}
    crs = _name_of(dataset.crs or crs_of_points)
    if not (crs or transform or gcps or rpc):
        return None
    is_point = dataset.tags().get("AREA_OR_POINT") == "Point"
    return Georeference(size, crs, transform, gcps, rpc or None, is_point)


def _without_unit(key: str, text: str) -> str:
    """Some cameras' files give a unit after each single number."""
    return text if "COEFF" in key else text.partition(" ")[0]


def with_text_sidecars(
    place: Georeference | None,
    size: tuple[int, int],
    sidecars: Mapping[str, Path],
    findings: Findings,
) -> Georeference | None:
    """Add what an image's georeferencing lacks from its world file, .prj, .tab or camera file.

    Args:
        place: The georeferencing that the image has on its own, which takes precedence.
        size: The image's width and height.
        sidecars: The files, by the ending that GDAL knows them by.
        findings: Where to record the files that cannot be used.
    """
    for ending, path in sidecars.items():
        found = _read_projection(path, size) if ending == PROJECTION else _read(ending, path, size)
        if found is None:
            findings.losses.append(f"GDAL finds no georeferencing in {path.name}")
        elif place is None:
            place = found
        else:
            place = _completed(place, found)
            if _contradicts(found, place):
                findings.losses.append(f"{path.name} contradicts the image, and is not stored")
    return place


def _completed(place: Georeference, found: Georeference) -> Georeference:
    place = replace(place, crs=place.crs or found.crs, rpc=place.rpc or found.rpc)
    if place.transform or place.gcps:
        return place
    return replace(place, transform=found.transform, gcps=found.gcps)


def _contradicts(found: Georeference, place: Georeference) -> bool:
    if found.crs and not same_crs(found, place):
        return True
    if not found.transform:
        return False
    if not place.transform:
        return True
    # World files are rounded, so what counts is where the corners land.
    width, height = place.size
    corners = np.array([[0, 0, 1], [width, 0, 1], [0, height, 1]]).T
    own_matrix = np.reshape(place.transform, (2, 3))
    found_matrix = np.reshape(found.transform, (2, 3))
    largest_shift = np.abs((found_matrix - own_matrix) @ corners).max()
    pixel_size = np.abs(own_matrix[:, :2]).max()
    return bool(largest_shift > 0.1 * pixel_size)


def _read_projection(path: Path, size: tuple[int, int]) -> Georeference | None:
    try:
        with calling_gdal():
            crs = CRS.from_wkt(read_bytes(path).decode("utf-8-sig", "replace").strip())
            return Georeference(size, _name_of(crs)) if crs else None
    except (CRSError, RasterioError, ValueError):
        return None


def _read(ending: str, path: Path, size: tuple[int, int]) -> Georeference | None:
    """Let GDAL read a sidecar beside a blank TIFF in memory.

    It cannot read lines of text through rasterio's opener.
    """
    blank = io.BytesIO()
    Image.new("L", (1, 1)).save(blank, "TIFF")
    folder = uuid.uuid4().hex
    with calling_gdal(), ExitStack() as stack:
        content = read_bytes(path) or b" "
        stack.enter_context(MemoryFile(content, dirname=folder, filename=f"image{ending}"))
        tiff = MemoryFile(blank.getvalue(), dirname=folder, filename="image.tif")
        stack.enter_context(tiff)
        return read_place(stack.enter_context(quietly(tiff.open, driver="GTiff")), size)


def place_from_tags(size: tuple[int, int], tags: Mapping[int, Any]) -> Georeference | None:
    """Return what GDAL makes of GeoTIFF's tags, which are given by their numbers."""
    directory = TiffImagePlugin.ImageFileDirectory_v2()
    file = io.BytesIO()
    try:
        for code in tiff_tags.GEOTIFF:
            if code in tags:
                directory.tagtype[code] = _TAG_TYPES.get(code, TiffTags.DOUBLE)
                directory[code] = tags[code]
        Image.new("L", (1, 1)).save(file, "TIFF", tiffinfo=directory)
        with open_dataset(file, "GTiff") as dataset, calling_gdal():
            return read_place(dataset, size)
    except (RasterioError, CRSError, TypeError, ValueError) as error:
        raise CollageError("the georeferencing is damaged") from error
