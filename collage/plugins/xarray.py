"""Teaches xarray the .clg format: `xarray.open_dataarray("scene.clg", chunks={})` is lazy, a section a chunk."""

import os
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from collage.codec import api
from collage.codec.format.container import MAGIC
from collage.images.geo import Georeference


class _Samples(BackendArray):
    """(band, y, x), or the mask (y, x). It holds no open file, so that Dask can send it to other processes."""

    def __init__(self, path: Path, model: Any, shape: tuple[int, ...], dtype: str) -> None:
        self.path, self.model, self.shape, self.dtype = path, model, shape, np.dtype(dtype)

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._read
        )

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        *bands, rows, columns = (
            np.arange(length)[own] for length, own in zip(self.shape, key, strict=True)
        )
        if not (rows.size and columns.size):
            return np.empty(sum((part.shape for part in (*bands, rows, columns)), ()), self.dtype)
        left, top = int(columns.min()), int(rows.min())
        region = left, top, int(columns.max()) + 1 - left, int(rows.max()) + 1 - top
        raster = api.decode_raster(self.path, region=region, model=self.model)
        values = raster.samples.take(bands[0], 0) if bands else np.asarray(raster.mask)
        return np.asarray(values.take(rows - top, -2).take(columns - left, -1))


def _coordinates(place: Georeference | None) -> dict[str, Any]:
    """As rioxarray lays them out, so that its accessor finds the coordinate system."""
    if not place:
        return {}
    coordinates, attributes = dict[str, Any](), {}
    if place.transform:
        a, b, c, d, e, f = place.transform[:6]
        attributes["GeoTransform"] = " ".join(map(repr, (c, a, b, f, d, e)))
        if not (b or d):
            coordinates = {
                "x": c + a * (np.arange(place.size[0]) + 0.5),
                "y": f + e * (np.arange(place.size[1]) + 0.5),
            }
    if place.crs:
        from collage.images.gdal.places import crs_of

        attributes |= dict.fromkeys(
            ("crs_wkt", "spatial_ref"), str(getattr(crs_of(place), "wkt", ""))
        )
    return coordinates | {"spatial_ref": xarray.Variable((), 0, attributes)}


class ClgBackend(BackendEntrypoint):
    """Samples come as they are stored. With `mask_and_scale=True`, no-data is NaN, and a common scale is applied."""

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
        filename_or_obj: str | os.PathLike[str],
        *,
        drop_variables: str | Iterable[str] | None = None,
        mask_and_scale: bool = False,
        model: str | os.PathLike[str] | None = None,
    ) -> xarray.Dataset:
        path = Path(filename_or_obj).absolute()
        with api.opened(path, whole=False) as file:
            header, boxes, place = file.header, file.boxes, file.header.georeference()
        layout, shape = (
            header.raster.layout if header.raster else None,
            (header.height, header.width),
        )
        starts = {
            "y": ({box.top for box in boxes}, header.height),
            "x": ({box.left for box in boxes}, header.width),
        }
        chunks = {
            axis: tuple(b - a for a, b in pairwise([*sorted(own), end]))
            for axis, (own, end) in starts.items()
        }

        def lazy(
            dimensions: tuple[str, ...], dtype: str, attributes: dict[str, Any]
        ) -> xarray.Variable:
            samples = _Samples(path, model, (header.bands, *shape)[-len(dimensions) :], dtype)
            encoding = {"preferred_chunks": {"band": header.bands, **chunks}}
            return xarray.Variable(
                dimensions, indexing.LazilyIndexedArray(samples), attributes, encoding
            )

        coordinates = {"band": np.arange(1, header.bands + 1), **_coordinates(place)}
        attributes: dict[str, Any] = {"grid_mapping": "spatial_ref"} if place else {}
        if layout:
            attributes |= layout.tags.get("", {})
            if layout.nodata is not None:
                attributes["_FillValue"] = layout.nodata
            if any(band.description for band in layout.bands):
                attributes["long_name"] = tuple(band.description or "" for band in layout.bands)
            for name, values, plain in (
                ("scale_factor", [band.scale for band in layout.bands], 1),
                ("add_offset", [band.offset for band in layout.bands], 0),
            ):
                if len(set(values)) > 1:
                    coordinates[name] = ("band", values)
                elif values[0] != plain:
                    attributes[name] = values[0]
            if layout.has_mask:
                coordinates["mask"] = lazy(("y", "x"), "bool", {})
        samples = lazy(("band", "y", "x"), layout.dtype if layout else "uint8", attributes)
        dataset = xarray.Dataset({"band_data": samples}, coordinates).drop_vars(
            drop_variables or (), errors="ignore"
        )
        return (
            xarray.decode_cf(dataset, decode_times=False, decode_coords=False)
            if mask_and_scale
            else dataset
        )
