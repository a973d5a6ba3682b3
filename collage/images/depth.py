"""Choosing the black and the white with which deep samples are reduced to 8 bits."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from collage.support.errors import Note

DEPTHS = (8, 10, 12, 14, 16)
OUTLIERS = 1e-3  # the share of samples, such as hot pixels and glints, that may be clipped

Runs = Callable[[], Iterable[np.ndarray]]
"""A function that yields the visible samples as flat, non-empty arrays. Scenes are large."""


@dataclass(frozen=True)
class Stretch:
    """The samples that become black and white.

    Attributes:
        black: The sample that becomes 0.
        white: The sample that becomes 255.
        explanation: How they were chosen, as the end of a sentence, if that is worth saying.
    """

    black: float
    white: float
    explanation: str = ""

    def apply(self, samples: np.ndarray) -> np.ndarray:
        """Return the samples as uint8. NaN becomes 0."""
        if samples.dtype == np.uint8 and (self.black, self.white) == (0, 255):
            return samples
        with np.errstate(all="ignore"):
            gain = 255 / (self.white - self.black or 1)
            levels = np.rint((samples.astype(float) - self.black) * gain)
        return np.fmin(np.fmax(levels, 0), 255).astype(np.uint8)  # `clip` would keep NaN


def reduce_depth(dtype: np.dtype, runs: Runs, count: int, white: int | None, note: Note) -> Stretch:
    """Choose the stretch of an image's colours, and say what it does to them.

    Args:
        dtype: The type of the samples.
        runs: The visible samples.
        count: About how many there are.
        white: The value of white, if that is known. It counts for integers only.
        note: Told of the reduction, unless the samples have at most 8 bits.
    """
    if dtype == np.uint8:
        return Stretch(0, min(white or 255, 255))
    low, high = _range_without_outliers(runs(), count)
    stretch = _choose(dtype, low, high, white, runs)

    kind = "floating-point samples" if dtype.kind == "f" else "samples"
    message = f"{8 * dtype.itemsize}-bit {kind} were reduced to 8 bits{stretch.explanation}"
    clipped = sum(np.count_nonzero((run < stretch.black) | (run > stretch.white)) for run in runs())
    if clipped:
        message += f"; {clipped:,} lay outside that and were clipped"
    levels = 255 * (high - low) / (stretch.white - stretch.black or 1)
    if 0 < levels < 8:
        message += f"; the picture spans only {math.ceil(levels) + 1} levels"
    note(message)
    return stretch


def default_stretch(values: np.ndarray) -> Stretch:
    """Return the stretch that `reduce_depth` would choose for a flat array of samples."""
    if not values.size:
        return Stretch(0.0, 1.0)
    low, high = _range_without_outliers([values], values.size)
    return _choose(values.dtype, low, high, None, lambda: [values])


def _choose(dtype: np.dtype, low: float, high: float, white: int | None, runs: Runs) -> Stretch:
    """Return the stretch for samples that span `low` to `high`.

    Integers of up to 16 bits keep 0 as black, and get the white of their bit depth unless one is
    given. Other samples keep 0..1 if they lie within it, and are else stretched over their range.
    """
    fits_16_bits = 0 <= low <= high <= 65535
    if dtype.kind != "f" and (white or fits_16_bits):
        white = white or 2 ** _bits_in_use(runs()) - 1
        if white == 65535:
            return Stretch(0.0, 65535.0)
        explanation = f", taken as {white.bit_length()}-bit data with {white} as white"
        return Stretch(0.0, float(white), explanation)
    if 0 <= low <= high <= 1:
        return Stretch(0.0, 1.0)
    if low == high:
        low -= abs(low)
        high += abs(high)
    return Stretch(low, high, f", with {low:g} as black and {high:g} as white")


def _range_without_outliers(runs: Iterable[np.ndarray], count: int) -> tuple[float, float]:
    """Return the least and the greatest sample, without a few that would flatten the rest."""
    # About a million samples are enough. An odd stride does not fall in step with the bands.
    stride = (count // 2**20) | 1
    low = math.inf
    high = -math.inf
    subsamples = []
    for run in runs:
        low = min(low, float(run.min()))
        high = max(high, float(run.max()))
        subsamples.append(run[::stride].astype(float))
    if not subsamples:
        return 0, 0
    quantiles = [OUTLIERS, 1 - OUTLIERS]
    inner_low, inner_high = np.quantile(np.concatenate(subsamples), quantiles, method="nearest")
    inner_span = inner_high - inner_low
    outliers_dominate = high - low > 4 * inner_span
    if inner_span > 0 and outliers_dominate:
        return float(inner_low), float(inner_high)
    return low, high


def _bits_in_use(runs: Iterable[np.ndarray]) -> int:
    """Guess the bit depth. Sensors fill only the lowest 10, 12 or 14 bits of their 16-bit files."""
    counts = np.zeros(2**16, np.int64)
    for run in runs:
        counts += np.bincount(np.clip(run.astype(np.int64), 0, 65535), minlength=2**16)
    values = np.flatnonzero(counts)
    was_widened_from_8_bits = not (values % 257).any()
    if was_widened_from_8_bits:
        return 16
    # Neither a few hot pixels nor 65535 as a marker may turn a 12-bit picture black.
    counts_without_marker = counts[:65535]
    beyond_12_bits = counts_without_marker[2**12 :].sum()
    if beyond_12_bits <= OUTLIERS * counts_without_marker.sum():
        values = values[values < 2**12]
    greatest = values[-1]
    if greatest == 0:
        return 16
    return next(bits for bits in DEPTHS if greatest < 2**bits)


def alpha_stretch(alpha: np.ndarray, white: int | None = None) -> Stretch:
    """Return the stretch from transparent to opaque.

    GIS programs often write 255 for opaque, whatever the band's type.

    Args:
        alpha: Samples of the alpha band.
        white: The greatest value that the file allows, if it states one.
    """
    greatest = np.fmax.reduce(alpha, axis=None)
    if alpha.dtype.kind == "f" and not greatest > 1:
        return Stretch(0, 1)
    for bits in DEPTHS:
        if greatest == 2**bits - 1:
            return Stretch(0, 2**bits - 1)
    return Stretch(0, white or (255 if alpha.itemsize == 1 else 65535))
