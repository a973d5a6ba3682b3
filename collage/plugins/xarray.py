"""The .clg format for xarray.

`xarray.open_dataarray("scene.clg", chunks={})` is lazy, with one Dask chunk for each section.
"""

from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from collage.arrays.extent import Box
from collage.codec import api
from collage.codec.format.container import MAGIC
from collage.codec.opening import open_clg
from collage.images.geo import Georeference
from collage.images.layout import Layout
from collage.support.files import PathLike


class _LazyArray(BackendArray):
    """The samples (band, y, x) or the mask (y, x).

    It holds no open file, so that Dask can send it to other processes.
    """

    def __init__(
        self, path: Path, model: PathLike | None, shape: tuple[int, ...], dtype: str
    ) -> None:
        self.path = path
        self.model = model
        self.shape = shape
        self.dtype = np.dtype(dtype)

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> np.ndarray:
        indices = [np.arange(length)[part] for length, part in zip(self.shape, key, strict=True)]
        *bands, rows, columns = indices
        if rows.size == 0 or columns.size == 0:
            shape = [length for axis in indices for length in axis.shape]
            return np.empty(shape, self.dtype)
        left = int(columns.min())
        top = int(rows.min())
        region = Box(left, top, int(columns.max()) + 1 - left, int(rows.max()) + 1 - top)
        raster = api.decode_raster(self.path, region=region, model=self.model)
        values = raster.samples.take(bands[0], axis=0) if bands else np.asarray(raster.mask)
        return np.asarray(values.take(rows - top, axis=-2).take(columns - left, axis=-1))


class ClgBackend(BackendEntrypoint):
    """Gives the samples as they are stored.

    With `mask_and_scale=True`, no-data becomes NaN, and a scale that all bands share is applied.
    """

    description = "Open .clg files of neural-collages"
    open_dataset_parameters = ("filename_or_obj", "drop_variables", "mask_and_scale", "model")

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        try:
            with Path(filename_or_obj).open("rb") as file:
                return file.read(len(MAGIC)) == MAGIC
        except (OSError, TypeError, ValueError):
            return False

    def open_dataset(  # type: ignore[override]
        self,
        filename_or_obj: PathLike,
        *,
        drop_variables: str | Iterable[str] | None = None,
        mask_and_scale: bool = False,
        model: PathLike | None = None,
    ) -> xarray.Dataset:
        path = Path(filename_or_obj).absolute()
        with open_clg(path, whole=False) as file:
            layout = file.layout
        count = len(layout.bands)
        chunks = {
            "band": count,
            "y": _chunk_lengths({box.top for box in file.boxes}, layout.height),
            "x": _chunk_lengths({box.left for box in file.boxes}, layout.width),
        }
        encoding = {"preferred_chunks": chunks}

        coordinates = {"band": np.arange(1, count + 1), **_place_coordinates(layout.georeference)}
        if layout.has_mask:
            mask = _LazyArray(path, model, (layout.height, layout.width), "bool")
            lazy_mask = indexing.LazilyIndexedArray(mask)
            coordinates["mask"] = xarray.Variable(("y", "x"), lazy_mask, encoding=encoding)
        attributes = _attributes(layout)
        _add_scales(layout, coordinates, attributes)

        samples = _LazyArray(path, model, (count, layout.height, layout.width), layout.dtype)
        lazy_samples = indexing.LazilyIndexedArray(samples)
        variable = xarray.Variable(("band", "y", "x"), lazy_samples, attributes, encoding)
        dataset = xarray.Dataset({"band_data": variable}, coordinates)
        dataset = dataset.drop_vars(drop_variables or (), errors="ignore")
        if mask_and_scale:
            return xarray.decode_cf(dataset, decode_times=False, decode_coords=False)
        return dataset


def _chunk_lengths(starts: set[int], length: int) -> tuple[int, ...]:
    return tuple(stop - start for start, stop in pairwise([*sorted(starts), length]))


def _place_coordinates(place: Georeference | None) -> dict[str, Any]:
    """Lay the coordinates out as rioxarray does, so that its accessor finds the system."""
    if not place:
        return {}
    coordinates: dict[str, Any] = {}
    attributes = {}
    if place.transform:
        a, b, c, d, e, f = place.transform[:6]
        attributes["GeoTransform"] = " ".join(map(repr, (c, a, b, f, d, e)))
        is_north_up = b == 0 and d == 0
        if is_north_up:
            width, height = place.size
            coordinates["x"] = c + a * (np.arange(width) + 0.5)
            coordinates["y"] = f + e * (np.arange(height) + 0.5)
    if place.crs:
        from collage.images.gdal.places import crs_of

        crs = crs_of(place)
        attributes["crs_wkt"] = attributes["spatial_ref"] = crs.wkt if crs else ""
    coordinates["spatial_ref"] = xarray.Variable((), 0, attributes)
    return coordinates


def _attributes(layout: Layout) -> dict[str, Any]:
    attributes: dict[str, Any] = {"grid_mapping": "spatial_ref"} if layout.georeference else {}
    attributes |= layout.tags.get("", {})
    if layout.nodata is not None:
        attributes["_FillValue"] = layout.nodata
    if any(band.description for band in layout.bands):
        attributes["long_name"] = tuple(band.description or "" for band in layout.bands)
    return attributes


def _add_scales(layout: Layout, coordinates: dict[str, Any], attributes: dict[str, Any]) -> None:
    """Add a scale or offset as an attribute if all bands share it, and else as a coordinate."""
    for name, values, neutral in (
        ("scale_factor", [band.scale for band in layout.bands], 1),
        ("add_offset", [band.offset for band in layout.bands], 0),
    ):
        if len(set(values)) > 1:
            coordinates[name] = ("band", values)
        elif values[0] != neutral:
            attributes[name] = values[0]
