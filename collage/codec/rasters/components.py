"""A section's bands as principal components, which the model codes three at a time."""

import struct
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from collage.codec.fill import filled
from collage.codec.format.header import MAX_STEP_INDEX
from collage.codec.format.packing import damaged
from collage.codec.runtime.products import mixed, product

NEGLIGIBLE = 1 / 25  # a component whose RMS is below this many steps is left out

_HEAD = struct.Struct("<fHH")  # the step, its index, and the number of components
_SUBSAMPLE = 9973  # samples that are enough for a mean or a median
_EDGE_SAMPLE = 2**15  # about so many edges in each direction determine the axes
_WEAK_EDGE = 0.02  # is added to an edge's strength, so that flat areas get no great weight
_PEAK_OVER_RMS = 25  # a component's peak counts like an RMS that is so many times smaller
_AXIS_LENGTH = 127  # the largest entry of a stored axis


def is_ordinary(samples: np.ndarray) -> np.ndarray:
    """Return which samples the model can code: not NaN, infinities or huge values.

    Magnitudes from 1e36 on are fill values in practice, and would overflow the float32 sums.
    """
    if samples.dtype.kind != "f":
        return np.ones(samples.shape, bool)
    return np.abs(samples) < 1e36


def subsample(values: np.ndarray) -> np.ndarray:
    """Return at most some ten thousand of a flat array's values, evenly spaced."""
    return values[:: len(values) // _SUBSAMPLE + 1]


def nearest_step_index(step: float) -> int:
    """Return the inverse of `step_size`, which may lie outside the format's range."""
    # Index 0 is a step of 2⁻⁷, and the step doubles every 512 indexes.
    return round(512 * (np.log2(step) + 7))


class Centred(NamedTuple):
    """Bands around zero.

    Attributes:
        planes: float32 (band, height, width), in units of the span from black to white.
        statistics: Shape (3, band): each band's least, mean and greatest sample, in its type.
    """

    planes: np.ndarray
    statistics: np.ndarray


def centre(samples: np.ndarray, usable: np.ndarray, gains: np.ndarray, unit: float) -> Centred:
    """Subtract each band's mean, scale it by its gain over `unit`, and fill its unusable gaps.

    Args:
        samples: Shape (lossy band, height, width).
        usable: Booleans of that shape, false for the samples that are replaced by filling.
        gains: A factor for each of those bands.
        unit: The span from black to white, in the data's units.
    """
    planes = np.zeros(samples.shape, np.float32)
    statistics = np.zeros((3, len(samples)), samples.dtype)
    precision = np.float32 if samples.itemsize <= 2 else np.float64
    for lossy_index, (band_samples, valid) in enumerate(zip(samples, usable, strict=True)):
        values = band_samples.ravel() if valid.all() else band_samples[valid]
        if not len(values):
            continue
        mean = np.mean(subsample(values), dtype=float)
        statistics[:, lossy_index] = values.min(), mean, values.max()
        stored_mean = statistics[1, lossy_index]  # in the samples' type, as the decoder has it
        with np.errstate(all="ignore"):
            deviations = np.subtract(band_samples, stored_mean, dtype=precision)
            scale = precision(gains[lossy_index] / unit)
            np.multiply(deviations, scale, out=planes[lossy_index])
        if len(values) < band_samples.size:
            planes[lossy_index] = filled(planes[lossy_index], valid)
    return Centred(planes, statistics)


@dataclass(frozen=True)
class Projection:
    """The linear map between a section's lossy bands and their principal components.

    Attributes:
        step: The quantiser's step, relative to the span from black to white.
        step_index: The nearest step index in the format's range, which conditions the networks.
        statistics: As in `Centred`.
        axes: int8 (component, band), the strongest first. Only their directions count.
    """

    step: float
    step_index: int
    statistics: np.ndarray
    axes: np.ndarray

    @classmethod
    def principal(cls, centred: Centred) -> "Projection":
        """Project on the principal axes of the edges. The step is yet to be set."""
        edges = _sample_edges(centred.planes)
        axes = np.eye(len(edges))
        if edges.size:
            # Plain PCA would weight an edge by its squared strength. Its cost in bits grows only
            # logarithmically, so strong edges are given less weight than that.
            strengths = np.sqrt(np.square(edges).sum(0))
            weighted = edges / (strengths + _WEAK_EDGE)
            _, eigenvectors = np.linalg.eigh(product(weighted, edges.T))
            axes = eigenvectors.T[::-1]  # `eigh` puts the strongest last

        # Point each axis towards brighter samples, and scale it to fill a signed byte.
        points_to_darker = axes.sum(1, keepdims=True) < 0
        lengths = np.where(points_to_darker, -_AXIS_LENGTH, _AXIS_LENGTH)
        largest_entries = np.abs(axes).max(1, keepdims=True)
        axes = axes * lengths / largest_entries
        return cls(1.0, 0, centred.statistics, np.rint(axes).astype(np.int8))

    def at_step(self, step: float, planes: np.ndarray) -> "Projection":
        """Set the step, and drop the triples of components that it would wipe out anyway."""
        some_pixels = planes[:, ::2, ::3]
        components = mixed(self._inverse, some_pixels)
        rms = np.sqrt(np.square(components).mean((1, 2)))
        peaks = np.abs(components).max((1, 2))
        strengths = np.maximum(rms, peaks / _PEAK_OVER_RMS)
        last_needed = max(np.flatnonzero(strengths > NEGLIGIBLE * step), default=0)
        triples = last_needed // 3 + 1
        return replace(
            self,
            step=float(np.float32(step)),
            step_index=int(np.clip(nearest_step_index(step), 0, MAX_STEP_INDEX)),
            axes=self.axes[: 3 * triples],
        )

    @cached_property
    def matrix(self) -> np.ndarray:
        """float64 (band, component), with columns of length 1.

        It is the same on every machine, since sums of squared bytes are exact and so are roots.
        """
        axes = self.axes.astype(np.int64)
        lengths = np.sqrt(np.maximum(np.square(axes).sum(1, keepdims=True), 1))
        return (axes / lengths).T

    @cached_property
    def _inverse(self) -> np.ndarray:
        # The rounded axes are nearly orthonormal, so three Newton steps from the transpose suffice.
        inverse = self.matrix.T
        for _ in range(3):
            inverse = 2 * inverse - product(product(inverse, self.matrix), inverse)
        return inverse.astype(np.float32)

    @property
    def triples(self) -> int:
        """The number of streams, each of three components."""
        return (len(self.axes) + 2) // 3

    def triple(self, triple_index: int, planes: np.ndarray) -> np.ndarray:
        """Return three components of centred planes, as float32 (3, height, width) in steps.

        The last triple is filled up with zeros if fewer than three components are left.
        """
        first = 3 * triple_index
        rows = self._inverse[first : first + 3] / np.float32(self.step)
        three_rows = np.pad(rows, ((0, 3 - len(rows)), (0, 0)))
        return mixed(three_rows, planes)

    def to_bands(self, components: np.ndarray) -> np.ndarray:
        """Turn float32 components into bands. Both count in steps."""
        return mixed(self.matrix.astype(np.float32), components[: len(self.axes)])

    def to_band_exactly(self, lossy_index: int, components: list[np.ndarray]) -> np.ndarray:
        """Return one of `to_bands` in float64, term by term, so that every machine rounds alike."""
        total = np.zeros(components[0].shape)
        for weight, component in zip(self.matrix[lossy_index], components, strict=False):
            total += weight * component
        return total

    def to_bytes(self) -> bytes:
        """Serialise it."""
        head = _HEAD.pack(self.step, self.step_index, len(self.axes))
        statistics = self.statistics.astype(self.statistics.dtype.newbyteorder("<"))
        return head + statistics.tobytes() + self.axes.tobytes()

    @classmethod
    def from_bytes(cls, data: bytes, bands: int, dtype: str) -> "Projection":
        """Undo `to_bytes`, or raise a `CollageError` if the data are damaged."""
        if len(data) < _HEAD.size:
            raise damaged("section")
        step, step_index, count = _HEAD.unpack_from(data)
        stored_type = np.dtype(dtype).newbyteorder("<")
        axes_start = _HEAD.size + 3 * bands * stored_type.itemsize
        if len(data) != axes_start + count * bands or not 0 < count <= bands:
            raise damaged("section")
        statistics = np.frombuffer(data[_HEAD.size : axes_start], stored_type).astype(dtype)
        is_step_valid = 0 < step < np.inf and step_index <= MAX_STEP_INDEX
        if not is_step_valid or not np.isfinite(statistics).all():
            raise damaged("section")
        axes = np.frombuffer(data[axes_start:], np.int8)
        return cls(step, step_index, statistics.reshape(3, bands), axes.reshape(count, bands))


def _sample_edges(planes: np.ndarray) -> np.ndarray:
    """Return differences between neighbours from all over the planes, as float64 (band, edge)."""
    stride = max(round((planes[0].size / _EDGE_SAMPLE) ** 0.5), 1)
    vertical = np.diff(planes[:, :, ::stride], axis=1)[:, ::stride]
    horizontal = np.diff(planes[:, ::stride], axis=2)[:, :, ::stride]
    flat = [edges.reshape(len(planes), -1) for edges in (vertical, horizontal)]
    return np.hstack(flat).astype(float)
