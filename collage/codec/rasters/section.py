"""What the encoder and the decoder of a raster's section share."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from collage.codec.format import packing
from collage.codec.format.header import Coding
from collage.codec.model.steps import Steps
from collage.codec.rasters.components import Projection
from collage.codec.rasters.residuals import ResidualBand
from collage.codec.runtime.model import Code, Model
from collage.codec.runtime.workers import Workers
from collage.images.layout import Layout

# The state of each sample of a lossy band.
CODED = 0  # the model codes it
BLANK = 1  # it has no data, or is hidden
VERBATIM = 2  # it is stored as it is
CORRECTED = 3  # it is coded, but rounding took it past the bound, so it is stored as it is too

SECTIONS_AT_ONCE = 2  # each takes hundreds of megabytes; further threads help within them

_GDAL_NODATA_TOLERANCE = 2e-6  # GDAL takes a float for no-data if it is relatively this near
_SMALLEST_NORMAL_FLOAT = 2.0**-126
# Larger bounds are treated as these, so that a quantum stays exact or finite.
_MAX_WHOLE_BOUND = 2**40
_MAX_FLOAT_BOUND = 1e37
_ROUNDING_MARGIN = 1 - 2**-9  # shrinks the quantum of floats, to leave room for their rounding


def nodata_margin(nodata: float) -> float:
    """Return how far a float must lie from the no-data value to be surely valid."""
    return max(2 * _GDAL_NODATA_TOLERANCE * abs(nodata), _SMALLEST_NORMAL_FLOAT)


def exact_components(
    model: Model, code: Code, steps: Steps, size: tuple[int, int], workers: Workers
) -> np.ndarray:
    """Return float32 (3, height, width) that is the same on every machine.

    It is an exact sum that is rounded once, without the post-filter.
    """
    width, height = size
    components = model.unfiltered(code, steps, workers, exact=True)
    return components[:, :height, :width].astype(np.float32)


class Parts(NamedTuple):
    """The packed parts of a section. Without a projection, `exact` holds all bands.

    Attributes:
        states: The mask, and then the states of the lossy bands' samples.
        exact: The exact bands.
        verbatim: The samples of lossy bands that are stored as they are.
        projection: A `Projection`.
        streams: One stream of the model for each three components.
        residuals: Under a bound, what the components miss.
    """

    states: bytes = b""
    exact: bytes = b""
    verbatim: bytes = b""
    projection: bytes = b""
    streams: bytes = b""
    residuals: bytes = b""

    def to_bytes(self) -> bytes:
        """Join the parts behind their checksum."""
        return packing.join([self._checksum(), *self])

    @classmethod
    def from_bytes(cls, data: bytes) -> "Parts":
        """Undo `to_bytes`, or raise a `CollageError` if the data are damaged."""
        checksum, *contents = packing.split(data, 1 + len(cls._fields), "section")
        parts = cls(*contents)
        if parts._checksum() != checksum:
            raise packing.damaged("section")
        return parts

    def _checksum(self) -> bytes:
        return zlib.crc32(packing.join(self)).to_bytes(4, "little")


@dataclass(frozen=True)
class LossyBands:
    """Converts the model's output to the samples of a raster's lossy bands.

    A `lossy_index` selects one of those bands. It is an index into `coding.lossy`.
    """

    layout: Layout
    coding: Coding

    @property
    def gains(self) -> np.ndarray:
        """The gain of each lossy band."""
        return np.take(self.coding.gains, self.coding.lossy)

    def blank_value(self, lossy_index: int) -> float | None:
        """Return the value that stands for no data in a band, and that no other sample may take."""
        nodata = self.layout.nodata
        if nodata is None:
            # A measurement that is labelled alpha hides pixels with its zeros in any GIS.
            band = self.coding.lossy[lossy_index]
            return 0 if band == self.layout.alpha else None
        return nodata if _can_hold(np.dtype(self.layout.dtype), nodata) else None

    def hidden(self, samples: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
        """Return the pixels that the mask or the alpha hides, given the samples of all bands."""
        hidden = np.zeros(samples.shape[1:], bool) if mask is None else ~mask
        if self.coding.alpha is not None:
            hidden |= samples[self.coding.alpha] == 0
        return hidden

    def to_units(
        self, projection: Projection, lossy_index: int, in_steps: np.ndarray
    ) -> np.ndarray:
        """Convert a centred band from steps to float64 in the data's units."""
        _, mean, _ = projection.statistics[:, lossy_index]
        step_in_units = projection.step * self.coding.unit / self.gains[lossy_index]
        return np.multiply(in_steps, step_in_units, dtype=float) + float(mean)

    def clamp_and_round(
        self, projection: Projection, lossy_index: int, values: np.ndarray
    ) -> np.ndarray:
        """Return the nearest samples within the band's own range that do not mean no data."""
        low, _, high = projection.statistics[:, lossy_index].astype(float)
        dtype = projection.statistics.dtype
        values = np.fmin(np.fmax(values, low), high)  # unlike `clip`, this also replaces NaN
        rounded = values if dtype.kind == "f" else np.rint(values)
        samples = rounded.astype(dtype)
        blank = self.blank_value(lossy_index)
        if blank is not None and low < blank < high:
            margin = nodata_margin(blank) if dtype.kind == "f" else 1
            too_near = np.abs(samples.astype(float) - blank) < margin
            samples[too_near] = np.where(values[too_near] < blank, blank - margin, blank + margin)
        return samples

    def to_samples(
        self, projection: Projection, lossy_index: int, in_steps: np.ndarray
    ) -> np.ndarray:
        """Convert a centred band from steps to samples."""
        values = self.to_units(projection, lossy_index, in_steps)
        return self.clamp_and_round(projection, lossy_index, values)

    def bound(self, lossy_index: int) -> float:
        """Return a band's absolute bound, or 0 if it has none."""
        band = self.coding.lossy[lossy_index]
        return self.coding.bound_of(band) or 0

    def quantum(self, lossy_index: int, are_whole: bool) -> float:
        """Return the widest spacing of residuals that keeps the bound.

        Args:
            lossy_index: The band's index among the lossy bands.
            are_whole: Whether the samples are whole numbers. Others need room for their rounding.
        """
        bound = self.bound(lossy_index)
        if are_whole:
            whole_bound = math.floor(min(bound, _MAX_WHOLE_BOUND))
            return float(2 * whole_bound + 1)
        return min(bound, _MAX_FLOAT_BOUND) * 2 * _ROUNDING_MARGIN

    def residual_bands(
        self,
        projection: Projection,
        components: list[np.ndarray],
        coded: np.ndarray,
        are_whole: bool,
    ) -> Iterator[ResidualBand]:
        """Yield what the residual coder needs of each band.

        Args:
            projection: The section's projection.
            components: Planes from `exact_components`.
            coded: Booleans (lossy band, height, width) that say which samples have residuals.
            are_whole: Whether the samples are whole numbers.
        """
        for lossy_index, has_residual in enumerate(coded):
            low, _, high = projection.statistics[:, lossy_index].astype(float)
            in_steps = projection.to_band_exactly(lossy_index, components)
            values = self.to_units(projection, lossy_index, in_steps)
            yield ResidualBand(
                prediction=np.fmin(np.fmax(values, low), high),
                coded=has_residual,
                quantum=self.quantum(lossy_index, are_whole),
                are_whole=are_whole,
                to_samples=partial(self.clamp_and_round, projection, lossy_index),
            )


def _can_hold(dtype: np.dtype, value: float) -> bool:
    if dtype.kind == "f":
        return not math.isfinite(value) or abs(value) <= np.finfo(dtype).max
    return float(value).is_integer() and np.iinfo(dtype).min <= value <= np.iinfo(dtype).max
