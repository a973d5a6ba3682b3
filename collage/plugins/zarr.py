"""The Zarr 3 codec "clg", which stores each chunk of an array as a .clg file.

A chunk's last two axes are its rows and columns, and all earlier axes become bands.
"""

import asyncio
import math
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import Buffer, NDBuffer
from zarr.registry import register_codec

from collage.codec import api
from collage.codec.options import Options, is_number
from collage.images.layout import DTYPES, MAX_BANDS
from collage.images.raster import Raster
from collage.support.errors import CollageError

__all__ = ["ClgCodec"]

NAME = "clg"
_AIMS = ("quality", "bpp", "rmse", "max_error", "max_relative_error")


@dataclass(frozen=True, kw_only=True)
class ClgCodec(ArrayBytesCodec):
    """A serializer for Zarr arrays of integers or floats that have at least two axes.

    The arguments are those of `collage.encode_raster`. It is lossless unless it is given
    `quality`, `bpp`, `rmse`, `max_error` or `max_relative_error`. Samples that equal the array's
    fill value stay exact, as do NaN and the infinities.

    Attributes:
        nodata: A value that marks missing data, and stays exact in place of the fill value. xarray
            keeps its `_FillValue` among the attributes, where a codec cannot see it.

    Raises:
        CollageError: If an option is not valid, or the codec is given an array that it cannot hold.
    """

    is_fixed_size = False

    quality: float | None = None
    bpp: float | None = None
    rmse: float | None = None
    max_error: float | tuple[float, ...] | None = None
    max_relative_error: float | None = None
    nodata: float | None = None
    tune: str = "psnr"
    effort: int = 1
    section: int | None = None

    def __post_init__(self) -> None:
        if all(getattr(self, aim) is None for aim in _AIMS):
            object.__setattr__(self, "max_error", 0)
        checked = Options(**self._options())
        # The configuration has to be hashable and plain JSON, so keep the values as `Options` has
        # normalised them. The class is frozen, hence `object.__setattr__`.
        for aim in _AIMS:
            object.__setattr__(self, aim, getattr(checked, aim))
        if checked.band_errors:
            object.__setattr__(self, "max_error", checked.band_errors)
        if self.nodata is not None and not is_number(self.nodata):
            raise CollageError(f"nodata must be a finite number, not {self.nodata!r}")
        if isinstance(self.nodata, np.generic):
            object.__setattr__(self, "nodata", self.nodata.item())

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """Make the codec from its entry in an array's metadata."""
        configuration = data.get("configuration", {})
        unknown = configuration.keys() - {field.name for field in fields(cls)}
        if unknown:
            raise CollageError(f"the codec {NAME} has no option {sorted(unknown)[0]!r}")
        return cls(**configuration)

    def to_dict(self) -> dict[str, Any]:
        """Return its entry in an array's metadata."""
        defaults = {field.name: field.default for field in fields(self)}
        configuration = {
            key: value for key, value in asdict(self).items() if value != defaults[key]
        }
        return {"name": NAME, "configuration": configuration}

    def validate(self, *, shape: tuple[int, ...], dtype: Any, chunk_grid: Any) -> None:
        """Refuse an array that the codec cannot hold, before anything is written."""
        _check(getattr(chunk_grid, "chunk_shape", shape), dtype.to_native_dtype())

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        """Raise `NotImplementedError`, which is how Zarr is told that the size varies."""
        raise NotImplementedError

    async def _encode_single(self, chunk_array: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        data = await asyncio.to_thread(self._encode, chunk_array.as_numpy_array(), chunk_spec)
        return chunk_spec.prototype.buffer.from_bytes(data)

    async def _decode_single(self, chunk_bytes: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        samples = await asyncio.to_thread(_decode, chunk_bytes.to_bytes(), chunk_spec)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(samples)

    def _options(self) -> dict[str, Any]:
        options = asdict(self)
        del options["nodata"]
        return options

    def _encode(self, chunk: np.ndarray, spec: ArraySpec) -> bytes:
        _check(spec.shape, chunk.dtype)
        nodata = np.asarray(spec.fill_value).item() if self.nodata is None else self.nodata
        raster = Raster(chunk.reshape(_raster_shape(spec.shape)), nodata=nodata)
        # Zarr and Dask already work on several chunks at once.
        return api.encode_raster(raster, threads=1, **self._options())


# The package's entry point does the same for programs that never import this module.
register_codec(NAME, ClgCodec)


def _raster_shape(shape: tuple[int, ...]) -> tuple[int, int, int]:
    *leading, height, width = shape
    return math.prod(leading), height, width


def _check(shape: tuple[int, ...], dtype: np.dtype) -> None:
    if dtype.name not in DTYPES:
        raise CollageError(f"the codec {NAME} takes integers, float32 and float64, not {dtype}")
    if len(shape) < 2:
        raise CollageError(f"the codec {NAME} needs an array of at least two axes")
    bands, _, _ = _raster_shape(shape)
    if bands > MAX_BANDS:
        raise CollageError(
            f"a chunk of {shape} has {bands:,} planes, "
            f"and the codec {NAME} takes up to {MAX_BANDS:,}"
        )


def _decode(data: bytes, spec: ArraySpec) -> np.ndarray:
    dtype = spec.dtype.to_native_dtype()
    # The header is checked before decoding, so that a bad chunk cannot cause a huge allocation.
    facts = api.info(data)
    found = facts.bands, facts.height, facts.width
    if found != _raster_shape(spec.shape) or facts.dtype != dtype.name:
        raise CollageError(
            f"a chunk holds {found} of {facts.dtype}, and not {spec.shape} of {dtype}"
        )
    samples = api.decode_raster(data, threads=1).samples
    return samples.reshape(spec.shape).astype(dtype, copy=False)
