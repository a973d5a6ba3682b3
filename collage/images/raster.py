"""A raster in memory, and the interface of one that is read window by window."""

import numbers
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from collage.arrays.extent import Box
from collage.images import geo
from collage.images.layout import Band, Colour, Layout, exact_nodata
from collage.support.errors import CollageError

MAX_BYTES = 2**33  # of a raster that is held in memory

# The fields that `Raster` and `Layout` have in common, apart from those that need converting.
_SHARED_FIELDS = (
    *("georeference", "tags", "profile", "exif", "xmp"),
    *("bits", "white_is_zero", "premultiplied"),
)


class Block(NamedTuple):
    """A rectangle of a raster.

    Attributes:
        box: Where it lies.
        samples: Shape (band, height, width).
        mask: Booleans of shape (height, width) that are true where there are data, or None.
    """

    box: Box
    samples: np.ndarray
    mask: np.ndarray | None

    def part(self, box: Box) -> "Block":
        """Return a view of a rectangle that lies within this block."""
        rows, columns = box.within(self.box).slices
        mask = None if self.mask is None else self.mask[rows, columns]
        return Block(box, self.samples[:, rows, columns], mask)


class Source(Protocol):
    """An image as it is stored."""

    @property
    def layout(self) -> Layout:
        """Its size, type and metadata."""

    def read(self, box: Box, bands: Sequence[int] | None = None) -> Block:
        """Read a rectangle of these bands, which count from 0, or of all bands."""


@dataclass(frozen=True, eq=False)
class Raster:
    """Bands of samples in their own type and units, with their metadata.

    Attributes:
        samples: Shape (band, height, width) as in rasterio, or (height, width) for one band.
            The type is any integer, float32 or float64.
        mask: Booleans of shape (height, width) that are true where there are data.
        nodata: The value of a sample that has no data.
        georeference: Where the raster lies on the Earth.
        bands: One `Band` for each band, or none at all.
        tags: Metadata by GDAL's domain, of which "" is the default one.
        colormap: The red, green, blue and alpha of each value of the first band.
        profile: An ICC profile.
        exif: A photo's EXIF.
        xmp: Its XMP.
        bits: How many bits of unsigned samples are in use, if that is fewer than the type has.
        white_is_zero: Whether grey samples run from white to black.
        premultiplied: Whether the colours have been multiplied by the alpha.

    Raises:
        CollageError: If the fields do not fit each other.
    """

    samples: np.ndarray
    _: KW_ONLY
    mask: np.ndarray | None = None
    nodata: float | None = None
    georeference: geo.Georeference | None = None
    bands: Sequence[Band] = ()
    tags: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    colormap: Sequence[Colour] = ()
    profile: bytes = b""
    exif: bytes = b""
    xmp: bytes = b""
    bits: int | None = None
    white_is_zero: bool = False
    premultiplied: bool = False

    def __post_init__(self) -> None:
        samples = _checked_samples(self.samples)
        count, height, width = samples.shape
        object.__setattr__(self, "samples", samples)
        object.__setattr__(self, "bands", tuple(self.bands) or (Band(),) * count)
        if self.mask is not None:
            object.__setattr__(self, "mask", np.asarray(self.mask, bool))

        if len(self.bands) != count:
            raise CollageError(
                f"{len(self.bands)} bands are described, but the samples have {count}"
            )
        if self.mask is not None and self.mask.shape != (height, width):
            raise CollageError(f"the mask must be {(height, width)}, not {self.mask.shape}")
        if not isinstance(self.nodata, numbers.Real | None):
            raise CollageError(f"nodata must be a number, not {self.nodata!r}")
        if self.georeference and tuple(self.georeference.size) != (width, height):
            raise CollageError(
                f"the georeferencing is that of an image of {self.georeference.size} px"
            )
        _layout_of(self)  # checks the size, the type and the number of bands


def _checked_samples(samples: np.ndarray) -> np.ndarray:
    """Return the samples with three axes, in the machine's byte order."""
    if not isinstance(samples, np.ndarray) or samples.ndim not in (2, 3):
        raise CollageError(
            "a raster's samples are an array (band, height, width) or (height, width)"
        )
    if isinstance(samples, np.ma.MaskedArray):
        raise CollageError(
            "a raster takes a plain array: give `filled(nodata)` and `nodata`, or a `mask`"
        )
    if samples.ndim == 2:
        samples = samples[None]
    return samples.astype(samples.dtype.newbyteorder("="), copy=False)


def _layout_of(raster: Raster) -> Layout:
    _, height, width = raster.samples.shape
    dtype = raster.samples.dtype.name
    return Layout(
        width,
        height,
        dtype,
        tuple(raster.bands),
        nodata=exact_nodata(raster.nodata, dtype),
        has_mask=raster.mask is not None,
        colormap=tuple(raster.colormap),
        **{name: getattr(raster, name) for name in _SHARED_FIELDS},
    )


@dataclass(frozen=True)
class ArraySource:
    """A `Source` whose samples, of shape (band, height, width), are in memory."""

    layout: Layout
    samples: np.ndarray
    mask: np.ndarray | None = None

    @classmethod
    def of_raster(cls, raster: Raster) -> "ArraySource":
        """Wrap a user's `Raster`."""
        if not isinstance(raster, Raster):
            raise CollageError(f"expected a Raster, not {type(raster).__name__}")
        if raster.bits and raster.samples.max() >= 2**raster.bits:
            raise CollageError(f"the raster has samples that need more than {raster.bits} bits")
        return cls(_layout_of(raster), raster.samples, raster.mask)

    def read(self, box: Box, bands: Sequence[int] | None = None) -> Block:
        """Read a rectangle of these bands, or of all bands."""
        block = Block(self.layout.whole, self.samples, self.mask).part(box)
        return block if bands is None else block._replace(samples=block.samples[list(bands)])


def bands_first(pixels: np.ndarray) -> np.ndarray:
    """View pixels of shape (height, width[, band]) as (band, height, width)."""
    return np.atleast_3d(pixels).transpose(2, 0, 1)


def blocks_of(source: Source, side: int = 1024) -> Iterator[Block]:
    """Read all of a source, square by square."""
    return map(source.read, source.layout.whole.tiles(side))


def assemble(layout: Layout, blocks: Iterable[Block]) -> Raster:
    """Put blocks that cover a raster together in memory.

    Raises:
        CollageError: If that would take more than `MAX_BYTES`.
    """
    shape = len(layout.bands), layout.height, layout.width
    size = np.dtype(layout.dtype).itemsize * np.prod(shape, dtype=float)
    if size > MAX_BYTES:
        raise CollageError(
            f"the raster would take {size / 2**30:.0f} GiB of memory; "
            "ask for a region or a lower scale"
        )
    samples = None
    mask = None
    for block in blocks:
        # Allocating only now means that a file with a forged size fails first, at no cost.
        if samples is None:
            samples = np.empty(shape, layout.dtype)
            mask = np.empty(shape[1:], bool) if layout.has_mask else None
        samples[:, *block.box.slices] = block.samples
        if mask is not None:
            mask[block.box.slices] = block.mask
    assert samples is not None
    shared = {name: getattr(layout, name) for name in _SHARED_FIELDS}
    return Raster(
        samples,
        mask=mask,
        nodata=layout.nodata,
        bands=layout.bands,
        colormap=layout.colormap,
        **shared,
    )


def storable_nodata(nodata: float | None, dtype: str) -> np.generic | None:
    """Return the no-data value in this type, or None if there is none that it can hold."""
    if nodata is None:
        return None
    with np.errstate(all="ignore"):
        stored = np.array(nodata).astype(dtype)
    return stored.dtype.type(stored) if is_nodata(stored, nodata) else None


def is_nodata(samples: np.ndarray, nodata: float | None) -> np.ndarray:
    """Return which samples have the no-data value. A value that their type lacks matches none."""
    if nodata is None:
        return np.zeros(samples.shape, bool)
    if isinstance(nodata, int) and samples.dtype.kind != "f":
        return samples == nodata
    with np.errstate(over="ignore"):
        if samples.dtype.kind != "f":
            return samples == np.float64(nodata)
        if np.isnan(nodata):
            return np.isnan(samples)
        return samples == samples.dtype.type(nodata)
