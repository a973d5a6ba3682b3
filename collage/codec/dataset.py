"""`collage.open`: a .clg file that is read window by window, in the manner of rasterio."""

import io
import numbers
import os
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from collage.codec.file_info import FileInfo, describe
from collage.codec.format.container import ClgFile
from collage.codec.opening import ClgSource, naming, open_bytes, parse_clg
from collage.codec.reader import Reader, View
from collage.codec.runtime.store import find_model
from collage.codec.runtime.workers import Workers
from collage.codec.section_cache import SectionCache
from collage.codec.viewing import Request, checked_bands, checked_pixels
from collage.images.geo import Georeference
from collage.images.layout import Band, Layout, Tags
from collage.images.raster import Raster, assemble, is_nodata, storable_nodata
from collage.support.checks import check_range
from collage.support.errors import CollageError
from collage.support.remote import is_url

if TYPE_CHECKING:
    from rasterio import Affine
    from rasterio.crs import CRS

Indexes = int | Sequence[int] | None
Window = Any  # rasterio's `Window`, ((top, bottom), (left, right)), or (left, top, width, height)


@dataclass(frozen=True)
class _OpenFile:
    """What belongs to one process, and is neither pickled nor used after a fork."""

    process: int
    file: ClgFile
    cache: SectionCache
    closer: ExitStack


class Dataset:
    """An open .clg file. `collage.open` makes it, and describes its arguments.

    Any number of threads may read from it. It can be pickled, and used after a fork. Each process
    then opens the file again, and has a cache of its own.

    Attributes:
        info: What `collage.info` says of the file.
        closed: Whether it has been closed.
    """

    def __init__(
        self,
        source: ClgSource,
        request: Request,
        cache_bytes: int,
        storage_options: Mapping[str, Any] | None,
    ) -> None:
        check_range("cache_bytes", cache_bytes, 0, 2**63, whole=True)
        self.closed = False
        self._source = source
        self._request = request
        self._cache_bytes = cache_bytes
        self._storage_options = storage_options
        self._open: _OpenFile | None = None
        self._locks: dict[int, threading.Lock] = {}
        self.info: FileInfo = describe(self._opened().file)
        self._layout: Layout = self._opened().file.layout
        # Another process may have another working directory.
        if isinstance(source, str | os.PathLike) and not is_url(source):
            self._source = Path(source).absolute()
        if request.model and Path(request.model).is_file():
            self._request = replace(request, model=Path(request.model).absolute())

    @property
    def width(self) -> int:
        """The width in pixels."""
        return self._layout.width

    @property
    def height(self) -> int:
        """The height in pixels."""
        return self._layout.height

    @property
    def shape(self) -> tuple[int, int]:
        """The height and the width."""
        return self.height, self.width

    @property
    def count(self) -> int:
        """The number of bands."""
        return len(self._layout.bands)

    @property
    def dtypes(self) -> tuple[str, ...]:
        """NumPy's name for the type of each band. All bands have the same one."""
        return (self._layout.dtype,) * self.count

    @property
    def nodata(self) -> float | None:
        """The value of a sample that has no data."""
        return self._layout.nodata

    @property
    def has_mask(self) -> bool:
        """Whether the file has a mask, besides any no-data value or alpha band."""
        return self._layout.has_mask

    @property
    def bands(self) -> tuple[Band, ...]:
        """The name, colour, scale and so on of each band."""
        return self._layout.bands

    @property
    def georeference(self) -> Georeference | None:
        """Where the file lies on the Earth, including any control points or RPC."""
        return self._layout.georeference

    @property
    def crs(self) -> "CRS | None":
        """The coordinate system, as rasterio has it."""
        from collage.images.gdal.places import crs_of

        return crs_of(self.georeference) if self.georeference else None

    @property
    def transform(self) -> "Affine":
        """The map from (column, row) to the coordinate system. By default it is the identity."""
        from rasterio import Affine

        place = self.georeference
        return Affine(*place.transform[:6]) if place and place.transform else Affine.identity()

    @property
    def sections(self) -> list[tuple[int, int, int, int]]:
        """The (left, top, width, height) of each part that is decoded on its own."""
        return list(self._opened().file.boxes)

    def tags(self, ns: str = "") -> dict[str, str]:
        """Return the file's tags in one of GDAL's domains. Those of the bands are in `bands`."""
        domains: Tags = self._layout.tags
        return dict(domains.get(ns, {}))

    def read(
        self,
        indexes: Indexes = None,
        *,
        window: Window = None,
        scale: float = 1,
        masked: bool = False,
    ) -> np.ndarray:
        """Decode samples in their own type. Only the sections under the window are read.

        Args:
            indexes: A band or a list of bands, counted from 1. By default all are read.
            window: A rasterio `Window`, ((top, bottom), (left, right)), or (left, top, width,
                height), in the file's own pixels at any scale. It must lie within the image.
            scale: Any number above 0, up to 64.
            masked: Whether to return a masked array, which hides what `read_masks` calls invalid.

        Returns:
            Shape (band, height, width), or (height, width) if `indexes` is a single number.

        Raises:
            CollageError: If an argument is not valid, or a needed section is damaged.
        """
        raster = self.read_raster(indexes, window=window, scale=scale)
        samples = raster.samples
        if masked:
            invalid = ~self._validity(raster, indexes)
            fill = storable_nodata(self.nodata, self._layout.dtype)
            samples = np.ma.MaskedArray(samples, invalid, fill_value=fill)
        return samples[0] if isinstance(indexes, numbers.Integral) else samples

    def read_masks(
        self, indexes: Indexes = None, *, window: Window = None, scale: float = 1
    ) -> np.ndarray:
        """Return uint8 in the shape of `read`: 255 where a sample is valid, and 0 elsewhere.

        A sample is invalid if it has the no-data value, or lies under the mask or a zero alpha.
        """
        raster = self.read_raster(indexes, window=window, scale=scale)
        masks = np.uint8(255) * self._validity(raster, indexes)
        return masks[0] if isinstance(indexes, numbers.Integral) else masks

    def read_raster(
        self, indexes: Indexes = None, *, window: Window = None, scale: float = 1
    ) -> Raster:
        """Return the samples of `read` with their mask, metadata and own georeferencing."""
        bands: Any = [indexes] if isinstance(indexes, numbers.Integral) else indexes
        request = replace(self._request, scale=scale, region=_as_region(window), bands=bands)
        with self._view(request) as view:
            return assemble(view.layout, view.blocks())

    def close(self) -> None:
        """Free the cache, and close the file unless it was given already open."""
        self.closed = True
        self.release()

    def release(self) -> None:
        """Do what `close` does, but open the file again if it is read once more."""
        if self._open and self._open.process == os.getpid():
            self._open.closer.close()
        self._open = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __del__(self) -> None:
        if hasattr(self, "_open"):
            self.close()

    def __repr__(self) -> str:
        dtype = self._layout.dtype
        return f"<collage.Dataset: {self.width}×{self.height} px, {self.count} bands of {dtype}>"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_open": None, "_locks": {}, "_source": _picklable(self._source)}

    def _opened(self) -> _OpenFile:
        if self.closed:
            raise CollageError("the dataset is closed")
        process = os.getpid()
        # A lock may have been held at the moment of a fork, so each process has its own.
        with self._locks.setdefault(process, threading.Lock()):
            if self._open is None or self._open.process != process:
                self._open = self._open_anew(process)
            return self._open

    def _open_anew(self, process: int) -> _OpenFile:
        with ExitStack() as stack:
            content = stack.enter_context(open_bytes(self._source, self._storage_options))
            with naming(self._source):
                file = parse_clg(content, whole=False)
                was_open_before = hasattr(self, "info")
                # They are compared as text, since a no-data value of NaN does not equal itself.
                if was_open_before and repr(describe(file)) != repr(self.info):
                    raise CollageError("it has changed since it was opened")
            return _OpenFile(process, file, SectionCache(self._cache_bytes), stack.pop_all())

    @contextmanager
    def _view(self, request: Request) -> Iterator[View]:
        opened = self._opened()
        # The threads last for one call only, so that the process can fork between calls.
        with naming(self._source), Workers(request.threads) as workers:
            grid, box = checked_pixels(self._layout, request)
            bands = checked_bands(self._layout, request.bands)
            model = find_model(opened.file.header.model, request.model)
            reader = Reader(model, opened.file, workers, opened.cache, fast=request.fast)
            yield View(reader, grid, box, bands)

    def _validity(self, raster: Raster, indexes: Indexes) -> np.ndarray:
        """Return booleans in the shape of the raster's samples, which are true where valid."""
        valid = ~is_nodata(raster.samples, raster.nodata)
        if raster.mask is not None:
            valid &= raster.mask

        alpha = self._opened().file.header.alpha
        if alpha is None:
            return valid
        alpha_number = alpha + 1  # `indexes` count from 1
        chosen = list(np.atleast_1d(range(1, self.count + 1) if indexes is None else indexes))
        if alpha_number not in chosen:
            return valid  # the alpha has already become part of `raster.mask`

        is_alpha = np.equal(chosen, alpha_number)
        alpha_samples = raster.samples[chosen.index(alpha_number)]
        valid &= alpha_samples != 0
        if not self.has_mask:
            valid[is_alpha] = True  # as in GDAL, the alpha band itself is valid everywhere
        return valid


def _as_region(window: Window) -> Sequence[int] | None:
    """Return a window as (left, top, width, height). `check_part` refuses what is still wrong."""
    if hasattr(window, "col_off"):
        values = window.col_off, window.row_off, window.width, window.height
        return [int(value) if float(value).is_integer() else value for value in values]
    match window:
        case ((top, bottom), (left, right)):
            edges = left, top, right, bottom
            if all(isinstance(edge, numbers.Integral) for edge in edges):
                return left, top, right - left, bottom - top
    return window


def _picklable(source: ClgSource) -> ClgSource:
    """Replace a file from `open` by its path. Those of fsspec, and a `BytesIO`, can be pickled."""
    name = getattr(source, "name", None)
    if isinstance(source, io.BufferedReader | io.FileIO) and isinstance(name, str):
        return Path(name).absolute()
    return source
