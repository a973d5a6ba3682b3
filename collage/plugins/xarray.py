"""The .clg format for xarray.

`xarray.open_dataarray("scene.clg", chunks={})` is lazy, with one Dask chunk for each section. The
result is what `rioxarray.open_rasterio` gives for the same raster as a GeoTIFF.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from collage.codec import api
from collage.codec.format.container import MAGIC
from collage.codec.opening import open_bytes
from collage.images.raster import storable_nodata
from collage.support.errors import CollageError
from collage.support.files import PathLike, first_bytes
from collage.support.remote import is_url

if TYPE_CHECKING:
    from collage.codec.dataset import Dataset


class _LazyArray(BackendArray):
    """An array whose last two axes are a file's rows and columns. Dask can pickle it."""

    def __init__(self, file: "Dataset", shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.file = file
        self.shape = shape
        self.dtype = dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        """Read the window that encloses a selection, and pick the selected rows and columns.

        Args:
            key: An integer, a slice or an array of indices for each axis.
        """
        indices = [np.arange(length)[part] for length, part in zip(self.shape, key, strict=True)]
        # An integer gives an index of shape (), so its axis drops out of the result.
        shape = [length for axis in indices for length in axis.shape]
        if 0 in shape:
            return np.empty(shape, self.dtype)
        *bands, rows, columns = (np.atleast_1d(axis) for axis in indices)
        top = rows.min()
        left = columns.min()
        window = (top, rows.max() + 1), (left, columns.max() + 1)
        values = self._read_window(bands, window)
        values = values.take(rows - top, axis=-2)
        values = values.take(columns - left, axis=-1)
        return values.reshape(shape)

    def _read_window(self, bands: list[np.ndarray], window: Any) -> np.ndarray:
        """Read a rectangle.

        Args:
            bands: One array of band indices from 0, or an empty list if there is no band axis.
            window: ((top, bottom), (left, right)), as in rasterio.
        """
        raise NotImplementedError


class _Mask(_LazyArray):
    """Booleans (y, x) that are true where there are data."""

    def __init__(self, file: "Dataset") -> None:
        super().__init__(file, file.shape, np.dtype(bool))

    def _read_window(self, bands: list[np.ndarray], window: Any) -> np.ndarray:
        return np.asarray(self.file.read_raster(window=window).mask)


class _Samples(_LazyArray):
    """The samples, of shape (band, y, x).

    Args:
        file: The open file.
        masked: Whether to return floats, with NaN for the invalid samples.
        scaled: Whether to apply each band's scale and offset.
    """

    def __init__(self, file: "Dataset", masked: bool, scaled: bool) -> None:
        dtype = np.dtype(file.dtypes[0])
        if masked and dtype.kind != "f":
            dtype = np.dtype("float32" if dtype.itemsize <= 2 else "float64")
        super().__init__(file, (file.count, *file.shape), dtype)
        self.masked = masked
        self.scaled = scaled

    def _read_window(self, bands: list[np.ndarray], window: Any) -> np.ndarray:
        (chosen,) = bands
        samples = self.file.read((chosen + 1).tolist(), window=window, masked=self.masked)
        if self.masked:
            samples = np.ma.filled(samples.astype(self.dtype), np.nan)
        if self.scaled:
            for plane, index in zip(samples, chosen, strict=True):
                band = self.file.bands[index]
                plane[...] = plane * band.scale + band.offset
        return samples


class ClgBackend(BackendEntrypoint):
    """Gives the samples as they are stored, unless `masked` or `mask_and_scale` is true."""

    description = "Open .clg files of neural-collages"

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        """Recognise a file by its content, or a URL by its suffix, so that nothing is fetched."""
        if is_url(filename_or_obj):
            return filename_or_obj.partition("?")[0].lower().endswith(".clg")
        # Looking into a pipe would use it up.
        if hasattr(filename_or_obj, "seekable") and not filename_or_obj.seekable():
            return False
        with suppress(CollageError, OSError, ValueError), open_bytes(filename_or_obj) as file:
            return first_bytes(file, len(MAGIC)) == MAGIC
        return False

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: str | Iterable[str] | None = None,
        mask_and_scale: bool = False,
        masked: bool = False,
        decode_coords: bool | str | None = "all",
        decode_times: Any = None,
        decode_timedelta: Any = None,
        use_cftime: Any = None,
        concat_characters: Any = None,
        model: PathLike | None = None,
        fast: bool = False,
        threads: int | None = None,
        storage_options: Mapping[str, Any] | None = None,
    ) -> xarray.Dataset:
        """Open a file as a dataset with the one variable "band_data".

        Args:
            filename_or_obj: Anything that `collage.open` takes.
            drop_variables: The names of variables to leave out.
            mask_and_scale: Whether to apply `masked`, and then each band's scale and offset.
            masked: Whether to turn the samples into floats, with NaN for the invalid ones.
            decode_coords: If false, the name of the grid mapping stays among the attributes.
            decode_times: This and the next three have no effect, as a file has no times or text.
            decode_timedelta: See above.
            use_cftime: See above.
            concat_characters: See above.
            model: As in `collage.open`.
            fast: As in `collage.open`.
            threads: As in `collage.open`.
            storage_options: As in `collage.open`.
        """
        from collage.plugins import rioxarray_layout

        file = api.open(
            filename_or_obj,
            model=model,
            fast=fast,
            threads=threads,
            storage_options=storage_options,
        )
        masked = masked or mask_and_scale
        chunks = _preferred_chunks(file)
        attributes = rioxarray_layout.tag_attributes(file)
        encoding: dict[str, Any] = {"preferred_chunks": chunks, "rasterio_dtype": file.dtypes[0]}
        # As is usual in xarray, settings that were applied on reading go into the encoding, so that
        # writing undoes them. Those that were not applied stay among the attributes.
        scales = rioxarray_layout.scale_attributes(file)
        grid_mapping = {"grid_mapping": rioxarray_layout.GRID_MAPPING}
        for entries, is_applied in (
            (scales, mask_and_scale),
            (_fill_value(file), masked),
            (grid_mapping, bool(decode_coords)),
        ):
            if is_applied:
                encoding.update(entries)
            else:
                attributes.update(entries)
        if masked:
            encoding["dtype"] = file.dtypes[0]

        coordinates = {"band": np.arange(1, file.count + 1)}
        coordinates |= rioxarray_layout.spatial_coordinates(file)
        coordinates |= _extra_coordinates(file, chunks, mask_and_scale)
        samples = indexing.LazilyIndexedArray(_Samples(file, masked, mask_and_scale))
        variable = xarray.Variable(("band", "y", "x"), samples, attributes, encoding)
        dataset = xarray.Dataset({"band_data": variable}, coordinates)
        dataset = dataset.drop_vars(drop_variables or (), errors="ignore")
        # A lazy array may be read after its dataset is closed, so the file has to stay usable.
        dataset.set_close(file.release)
        return dataset


def _preferred_chunks(file: "Dataset") -> dict[str, Any]:
    """Return the chunk lengths along each axis that give Dask one chunk for each section."""

    def lengths(starts: set[int], end: int) -> tuple[int, ...]:
        return tuple(stop - start for start, stop in pairwise([*sorted(starts), end]))

    return {
        "band": file.count,
        "y": lengths({top for _, top, _, _ in file.sections}, file.height),
        "x": lengths({left for left, _, _, _ in file.sections}, file.width),
    }


def _fill_value(file: "Dataset") -> dict[str, Any]:
    """Return the no-data value as `_FillValue`, in the samples' type if that can hold it."""
    if file.nodata is None:
        return {}
    value = storable_nodata(file.nodata, file.dtypes[0])
    return {"_FillValue": file.nodata if value is None else value}


def _extra_coordinates(file: "Dataset", chunks: dict[str, Any], scaled: bool) -> dict[str, Any]:
    """Return what rioxarray lacks: the mask, and the scales and offsets if those differ by band."""
    coordinates: dict[str, Any] = {}
    if file.has_mask:
        mask = indexing.LazilyIndexedArray(_Mask(file))
        encoding = {"preferred_chunks": chunks}
        coordinates["mask"] = xarray.Variable(("y", "x"), mask, encoding=encoding)
    scales = [band.scale for band in file.bands]
    offsets = [band.offset for band in file.bands]
    for name, values in (("scale_factor", scales), ("add_offset", offsets)):
        if not scaled and len(set(values)) > 1:
            coordinates[name] = "band", values
    return coordinates
