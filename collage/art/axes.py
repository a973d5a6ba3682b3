"""Exact coordinates of a view's rows or columns, at any magnification.

The picture spans 0 to 1 along each axis. A position is a fraction of Python integers, which have no
size limit, so a view keeps its precision however deep it lies.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor


@dataclass(frozen=True)
class Axis:
    """Intervals along one axis of the picture. Interval i spans low[i] / unit to high[i] / unit.

    Attributes:
        low: The start of each interval, as an array of Python integers.
        high: The end of each interval, likewise.
        unit: The length of the whole picture.
        pitch: The length of a whole output pixel. An interval may be only a piece of one.
    """

    low: np.ndarray
    high: np.ndarray
    unit: int
    pitch: int

    @classmethod
    def pixels(cls, start: int, pitch: int, count: int, unit: int) -> "Axis":
        """Return `count` adjacent pixels of length `pitch`, of which the first is at `start`."""
        low = start + pitch * np.arange(count).astype(object)
        return cls(low, low + pitch, unit, pitch)

    def spans_at_least(self, pixels: int, side: int) -> bool:
        """Return whether an output pixel covers that many pixels of an image `side` px long."""
        # It covers side × pitch / unit of them. Multiplying by `unit` keeps to exact integers.
        return side * self.pitch >= pixels * self.unit

    def mirrored(self) -> "Axis":
        """Return the same intervals, measured from the picture's other edge."""
        return Axis(self.unit - self.high, self.unit - self.low, self.unit, self.pitch)

    def descend(self, copies: int) -> "Descent":
        """Cut the intervals at the borders of `copies` ranges, and locate each piece in its range.

        A range holds a copy of the whole picture, so the result is a view one level deeper.

        For example, with 2 copies and a unit of 100, the ranges meet at 50. The interval from 40 to
        70 gives two pieces: 80 to 100 in range 0, and 0 to 40 in range 1. Their fractions of the
        interval are 1/3 and 2/3.
        """
        # After this scaling, each range is `unit` long.
        low = self.low * copies
        high = self.high * copies
        first_range = (low // self.unit).astype(int)
        last_range = ((high - 1) // self.unit).astype(int)

        # An interval gives one piece for each range that it touches.
        interval = np.repeat(np.arange(len(low)), last_range - first_range + 1)
        first_piece = np.searchsorted(interval, interval)  # of each piece's interval
        place_in_interval = np.arange(len(interval)) - first_piece
        range_index = first_range[interval] + place_in_interval

        range_start = range_index.astype(object) * self.unit
        inner = Axis(
            low=np.maximum(low[interval] - range_start, 0),
            high=np.minimum(high[interval] - range_start, self.unit),
            unit=self.unit,
            pitch=self.pitch * copies,
        )
        fraction = ((inner.high - inner.low) / (high - low)[interval]).astype(float)
        return Descent(
            inner,
            range_index=torch.from_numpy(range_index),
            interval=torch.from_numpy(interval),
            fraction=torch.from_numpy(fraction),
        )

    def leap(self, copies: int, levels: int) -> tuple["Descent", list[list[int]]]:
        """Descend many levels at once. The intervals must be in ascending order.

        Returns:
            The pieces, and the path to each range that they touch. The pieces' `range_index`
            counts from the first of those ranges. A path lists the index of the enclosing range at
            each level, from the top down.
        """
        ranges = copies**levels
        # Positions are measured from the first range that the view touches, because the numbers of
        # deep ranges would not fit in 64 bits.
        origin = self.low[0]
        first_range, start = divmod(origin * ranges, self.unit)
        low = start + (self.low - origin) * ranges
        high = start + (self.high - origin) * ranges
        magnified = Axis(low, high, self.unit, self.pitch * ranges)
        descent = magnified.descend(copies=1)  # This only cuts, since the scaling is done.

        # The path to a range is its number, written in base `copies`.
        touched_count = int(descent.range_index[-1]) + 1
        touched = range(first_range, first_range + touched_count)
        paths = [_digits(index, copies, levels) for index in touched]
        return descent, paths

    def box_filter(self, side: int) -> tuple[slice, Tensor]:
        """Return the weights that average an image over each interval.

        An interval shorter than one of the image's pixels is widened to that length. This amounts
        to linear interpolation when the image is magnified.

        Args:
            side: The image's length along this axis, in pixels.

        Returns:
            The image's pixels that are needed, and their weights with shape (interval, pixel).
        """
        low = torch.from_numpy((self.low * side / self.unit).astype(float))
        high = torch.from_numpy((self.high * side / self.unit).astype(float))
        length = (high - low).clamp_min(1)
        # Widen each interval about its centre, but keep it inside the image.
        start = torch.minimum(((low + high - length) / 2).clamp_min(0), side - length)
        end = start + length

        needed = slice(math.floor(start.min()), min(math.ceil(end.max()), side))
        pixel = torch.arange(needed.start, needed.stop)
        part_before_end = (end[:, None] - pixel).clamp_(0, 1)
        part_before_start = (start[:, None] - pixel).clamp_(0, 1)
        return needed, (part_before_end - part_before_start) / length[:, None]


def _digits(number: int, base: int, count: int) -> list[int]:
    """Return the last `count` digits of a number, starting with the most significant one."""
    digits = []
    for _ in range(count):
        number, digit = divmod(number, base)
        digits.append(digit)
    return digits[::-1]


@dataclass(frozen=True)
class Descent:
    """The intervals of an axis, cut into pieces that each lie in a single range.

    Attributes:
        inner: The pieces, each in the coordinates of its own range.
        range_index: For each piece, the range that it lies in.
        interval: For each piece, the interval that it was cut from.
        fraction: For each piece, its fraction of that interval's length.
    """

    inner: Axis
    range_index: Tensor
    interval: Tensor
    fraction: Tensor

    def outer(self, copies: int) -> Axis:
        """Return the pieces in the coordinates of the level above, which has `copies` ranges."""
        inner = self.inner
        range_start = self.range_index.numpy().astype(object) * inner.unit
        return Axis(
            range_start + inner.low, range_start + inner.high, inner.unit * copies, inner.pitch
        )

    def merge(self, pieces: Tensor, dim: int) -> Tensor:
        """Combine means over the pieces into means over the intervals, along dimension `dim`."""
        interval_count = int(self.interval[-1]) + 1
        if interval_count == len(self.interval):
            return pieces  # No interval was cut.
        fraction_shape = [1] * pieces.ndim
        fraction_shape[dim] = -1
        weighted = pieces * self.fraction.to(pieces.dtype).view(fraction_shape)
        merged_shape = list(pieces.shape)
        merged_shape[dim] = interval_count
        return pieces.new_zeros(merged_shape).index_add_(dim, self.interval, weighted)
