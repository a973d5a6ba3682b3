"""From the quality that users give to the quantiser's step index, and back."""

from collections.abc import Sequence
from itertools import pairwise

# (quality, step index), joined by straight lines. The step halves every 16 points, and faster at the top.
_SCALES = {
    "psnr": ((1, 3434), (90, 586), (100, 100)),
    # A tilt makes most steps coarser. This makes up for it, so that a quality gives about the same size.
    "perceptual": ((1, 3234), (80, 706), (100, 100)),
}
_EARLY = ((1, 3434), (100, 266))  # in files of versions 1 and 2
TUNES = tuple(_SCALES)


def _along(points: Sequence[tuple[int, int]], place: float) -> float:
    """The end pieces go on beyond the ends."""
    pieces = list(pairwise(sorted(points)))
    (start, low), (stop, high) = next(
        (piece for piece in pieces if place <= piece[1][0]), pieces[-1]
    )
    return low + (high - low) * (place - start) / (stop - start)


def step_index(quality: float, tune: str = "psnr") -> int:
    return round(_along(_SCALES[tune], quality))


def quality_of(index: int, tune: str, version: int) -> float:
    return _along(
        [(index, quality) for quality, index in (_SCALES[tune] if version > 2 else _EARLY)], index
    )
