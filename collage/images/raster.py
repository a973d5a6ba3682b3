"""A raster in memory, and what it has in common with one that is read piece by piece."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np
from PIL import Image

from collage.arrays.extent import Box
from collage.images import geo
from collage.images.layout import RGB, Band, Colour, Layout
from collage.support.errors import CollageError

MAX_BYTES = 2**33  # of a raster that is held in memory


class Block(NamedTuple):
    """samples: (band, height, width). mask: bool (height, width), true where there are data, or None."""

    box: Box
    samples: np.ndarray
    mask: np.ndarray | None


class Source(Protocol):
    @property
    def layout(self) -> Layout: ...

    def read(self, box: Box) -> Block: ...


@dataclass(frozen=True, eq=False)
class Raster:
    """Bands of samples in their own type and units, and where they lie.

    samples: (band, height, width) as in rasterio, or (height, width) for one band; integers, float32 or float64.
    mask: bool (height, width), true where there are data. nodata: the value of a sample that has none.
    bands: one for each band, or none. tags: by GDAL's domain, of which "" is the usual one.
    colormap: (red, green, blue, alpha) for each value of a palette. profile: an ICC profile.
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

    def __post_init__(self) -> None:
        samples = self.samples
        if not isinstance(samples, np.ndarray) or samples.ndim not in (2, 3):
            raise CollageError(
                "a raster's samples are an array (band, height, width) or (height, width)"
            )
        if isinstance(samples, np.ma.MaskedArray):
            raise CollageError(
                "a raster takes a plain array: give `filled(nodata)` and `nodata`, or a `mask`"
            )
        samples = samples[None] if samples.ndim == 2 else samples
        object.__setattr__(
            self, "samples", samples.astype(samples.dtype.newbyteorder("="), copy=False)
        )
        object.__setattr__(self, "bands", tuple(self.bands) or (Band(),) * len(samples))
        if len(self.bands) != len(samples):
            raise CollageError(
                f"{len(self.bands)} bands are described, but the samples have {len(samples)}"
            )
        if self.mask is not None:
            object.__setattr__(self, "mask", np.asarray(self.mask, bool))
            if self.mask.shape != samples.shape[1:]:
                raise CollageError(f"the mask must be {samples.shape[1:]}, not {self.mask.shape}")
        if not isinstance(self.nodata, numbers.Real | None):
            raise CollageError(f"nodata must be a number, not {self.nodata!r}")
        if self.georeference and tuple(self.georeference.size) != samples.shape[:0:-1]:
            raise CollageError(
                f"the georeferencing is that of an image of {self.georeference.size} px"
            )
        layout_of(self)  # checks the size, the type and the number of bands


def layout_of(raster: Raster) -> Layout:
    _, height, width = raster.samples.shape
    nodata = None if raster.nodata is None else float(raster.nodata)
    facts = (
        raster.mask is not None,
        raster.georeference,
        raster.tags,
        tuple(raster.colormap),
        raster.profile,
    )
    return Layout(width, height, raster.samples.dtype.name, tuple(raster.bands), nodata, *facts)


@dataclass(frozen=True)
class InMemory:
    """A `Source`."""

    layout: Layout
    samples: np.ndarray
    mask: np.ndarray | None = None

    @classmethod
    def of_raster(cls, raster: Raster) -> "InMemory":
        if not isinstance(raster, Raster):
            raise CollageError(f"expected a Raster, not {type(raster).__name__}")
        return cls(layout_of(raster), raster.samples, raster.mask)

    @classmethod
    def of_image(cls, image: Image.Image) -> "InMemory":
        """image: as `as_image` gives it."""
        labels = [
            *(["gray"] if image.mode.startswith("L") else RGB),
            *["alpha"] * image.mode.endswith("A"),
        ]
        layout = Layout(*image.size, "uint8", tuple(Band(colour=label) for label in labels))
        profile, exif, xmp = (image.info.get(key) or b"" for key in ("icc_profile", "exif", "xmp"))
        layout = replace(
            layout, georeference=image.info.get(geo.INFO_KEY), profile=profile, exif=exif, xmp=xmp
        )
        return cls(layout, np.atleast_3d(np.asarray(image)).transpose(2, 0, 1))

    def read(self, box: Box) -> Block:
        rows, columns = box.slices
        return Block(
            box,
            self.samples[:, rows, columns],
            None if self.mask is None else self.mask[rows, columns],
        )


def blocks_of(source: Source, side: int = 1024) -> Iterable[Block]:
    return map(source.read, Box(0, 0, *source.layout.size).tiles(side))


def gathered(layout: Layout, blocks: Iterable[Block]) -> Raster:
    """Nothing is allocated before the first block has come, so that a forged size costs no memory."""
    shape = len(layout.bands), layout.height, layout.width
    if (size := np.dtype(layout.dtype).itemsize * np.prod(shape, dtype=float)) > MAX_BYTES:
        raise CollageError(
            f"the raster would take {size / 2**30:.0f} GiB of memory; ask for a region or a lower scale"
        )
    samples, mask = None, None
    for block in blocks:
        if samples is None:
            samples, mask = (
                np.empty(shape, layout.dtype),
                np.empty(shape[1:], bool) if layout.has_mask else None,
            )
        samples[:, *block.box.slices] = block.samples
        if mask is not None:
            mask[block.box.slices] = block.mask
    assert samples is not None
    kept = {
        name: getattr(layout, name)
        for name in ("nodata", "georeference", "bands", "tags", "colormap", "profile")
    }
    return Raster(samples, mask=mask, **kept)


def is_nodata(samples: np.ndarray, nodata: float | None) -> np.ndarray:
    """A value that the samples' type cannot hold matches none of them."""
    if nodata is None:
        return np.zeros(samples.shape, bool)
    with np.errstate(over="ignore"):
        if samples.dtype.kind == "f":
            return np.isnan(samples) if np.isnan(nodata) else samples == samples.dtype.type(nodata)
        return samples == np.float64(nodata)
