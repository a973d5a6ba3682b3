"""Converting between the quality that users give and the quantiser's step index."""

from collections.abc import Sequence
from itertools import pairwise

Scale = Sequence[tuple[int, int]]
"""Pairs of a quality and its step index, which are joined by straight lines."""

# The step halves every 16 points, and faster at the top.
SCALES: dict[str, Scale] = {
    "psnr": ((1, 3434), (90, 586), (100, 100)),
    # This tune makes most steps coarser, so a quality needs a lower index to give the same size.
    "perceptual": ((1, 3234), (80, 706), (100, 100)),
}
TUNES = tuple(SCALES)


def step_index(quality: float, tune: str = "psnr") -> int:
    """Return the step index for a quality from 1 to 100."""
    return round(_interpolate(SCALES[tune], quality))


def quality_of(index: int, scale: Scale) -> float:
    """Return the quality that a step index stands for. It may lie outside 1..100."""
    return _interpolate([(own_index, quality) for quality, own_index in scale], index)


def _interpolate(points: Scale, x: float) -> float:
    """Follow straight lines through the points, and extend those at the ends."""
    for (x0, y0), (x1, y1) in pairwise(sorted(points)):  # noqa: B007
        if x <= x1:
            break
    return y0 + (y1 - y0) * (x - x0) / (x1 - x0)
