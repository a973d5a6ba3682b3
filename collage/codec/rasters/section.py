"""What the encoder and the decoder of a raster's section share: its parts, and the way from planes to samples."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from collage.codec.format import packing
from collage.codec.format.description import Description
from collage.codec.model.steps import Steps
from collage.codec.rasters.components import Frame
from collage.codec.rasters.residuals import Layer
from collage.codec.runtime.model import Code, Model
from collage.codec.runtime.workers import Workers

# What becomes of each sample of a lossy band. A mended one is coded, and then replaced by a verbatim one.
CODED, BLANK, VERBATIM, MENDED = range(4)
AT_ONCE = 2  # sections, each of which takes hundreds of megabytes; further threads help within them
_NEAR = 2e-6  # GDAL takes a float for no-data if it is within a few of its last bits of that


def float_gap(nodata: float) -> float:
    """How far a float must lie from the no-data value to be surely valid."""
    return max(2 * _NEAR * abs(nodata), 2.0**-126)


def exact_components(
    model: Model, code: Code, steps: Steps, size: tuple[int, int], workers: Workers
) -> np.ndarray:
    """float32 (3, height, width), the same on every machine: an exact sum, rounded once."""
    return model.unfiltered(code, steps, workers, exact=True)[:, : size[1], : size[0]].astype(
        np.float32
    )


class Parts(NamedTuple):
    """states: the mask, then the states of the lossy bands. stream: one for each three components.

    Without a frame, all bands are among the exact ones.
    """

    states: bytes = b""
    exact: bytes = b""
    verbatim: bytes = b""
    frame: bytes = b""
    stream: bytes = b""
    residuals: bytes = b""

    def to_bytes(self) -> bytes:
        return packing.join([self._check(), *self])

    @classmethod
    def from_bytes(cls, data: bytes) -> "Parts":
        check, *rest = packing.split(data, 1 + len(cls._fields), "section")
        if (parts := cls(*rest))._check() != check:
            raise packing.damaged("section")
        return parts

    def _check(self) -> bytes:
        return zlib.crc32(packing.join(self)).to_bytes(4, "little")


@dataclass(frozen=True)
class Bands:
    """The lossy bands of a raster. They are numbered among themselves."""

    description: Description

    @property
    def gains(self) -> np.ndarray:
        coding = self.description.coding
        return np.take(coding.gains, coding.lossy)

    def blank(self, band: int) -> float | None:
        """The value that stands for no data in this band, and that no other sample may take."""
        layout, kind = self.description.layout, np.dtype(self.description.layout.dtype)
        if layout.nodata is None:
            return 0 if self.description.coding.lossy[band] == layout.alpha else None
        if kind.kind == "f":
            return (
                layout.nodata
                if not abs(layout.nodata) > np.finfo(kind).max or math.isinf(layout.nodata)
                else None
            )
        fits = (
            layout.nodata.is_integer() and np.iinfo(kind).min <= layout.nodata <= np.iinfo(kind).max
        )
        return layout.nodata if fits else None

    def hidden(self, samples: np.ndarray, mask: np.ndarray | None) -> np.ndarray:
        """bool (height, width): the pixels that the mask or alpha hides. samples: of all bands, also the exact ones."""
        hidden, alpha = (
            np.zeros(samples.shape[1:], bool) if mask is None else ~mask,
            self.description.coding.alpha,
        )
        return hidden if alpha is None else hidden | (samples[alpha] == 0)

    def values(self, frame: Frame, band: int, steps: np.ndarray) -> np.ndarray:
        """float64 in the data's units, from a band in steps."""
        size = frame.step * self.description.coding.unit / self.gains[band]
        return np.multiply(steps, size, dtype=float) + float(frame.levels[1, band])

    def settle(self, frame: Frame, band: int, values: np.ndarray) -> np.ndarray:
        """The nearest samples within the band's own range that do not mean no data."""
        (low, _, high), kind, blank = (
            frame.levels[:, band].astype(float),
            frame.levels.dtype,
            self.blank(band),
        )
        values = np.fmin(np.fmax(values, low), high)
        samples = (values if kind.kind == "f" else np.rint(values)).astype(kind)
        if blank is not None and low < blank < high:
            gap = float_gap(blank) if kind.kind == "f" else 1
            taken = np.abs(samples.astype(float) - blank) < gap
            samples[taken] = np.where(values[taken] < blank, blank - gap, blank + gap)
        return samples

    def quantum(self, whole: bool) -> float:
        """whole: whether the samples are whole numbers. Floats leave room for their own rounding."""
        bound = self.description.coding.max_error or 0
        return (
            float(2 * math.floor(min(bound, 2**40)) + 1)
            if whole
            else min(bound, 1e37) * 2 * (1 - 2**-9)
        )

    def layers(
        self, frame: Frame, components: list[np.ndarray], coded: np.ndarray, whole: bool
    ) -> Iterator[Layer]:
        for band, own in enumerate(coded):
            low, _, high = frame.levels[:, band].astype(float)
            guess = np.fmin(
                np.fmax(self.values(frame, band, frame.exact_band(band, components)), low), high
            )
            yield Layer(guess, own, self.quantum(whole), whole, partial(self.settle, frame, band))
