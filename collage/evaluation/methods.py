"""The interface of a compression method, the search for a target file size, and timing."""

import math
import statistics
import time
from collections.abc import Callable
from typing import Protocol, TypeVar

from PIL import Image

Result = TypeVar("Result")

# Until two sizes are known, assume that the settings span a factor of e⁵, or about 150, in size.
ASSUMED_LOG_SPAN = 5
SECANT_TRIES = 6  # after this many tries, the search falls back on bisection
MAX_TIMED_CALLS = 9


class Method(Protocol):
    """A compression method. Its decoder knows nothing of an image but the encoded bytes."""

    def encode(self, image: Image.Image) -> bytes:
        """Compress an image."""

    def decode(self, data: bytes) -> Image.Image:
        """Reconstruct the image from what `encode` returned."""


def nearest_setting(
    size_at: Callable[[int], int], target: float, settings: range, guess: int, tolerance: float
) -> int:
    """Search for the setting whose file size is nearest to a target.

    This is the secant method on the logarithm of the size, kept inside a shrinking bracket.

    Args:
        size_at: Returns the file size in bytes at a setting.
        target: The wanted size in bytes.
        settings: The candidates, from the smallest file to the largest. The range may count down.
            The search is fastest if sizes grow about exponentially along it.
        guess: The setting to try first.
        tolerance: The search stops at the first size within this relative error.

    Returns:
        The best of the settings that were tried.
    """
    errors: dict[int, float] = {}  # log(size / target) at each index, in the order tried
    # The bracket: the nearest indices known to give too small and too large a file. At first they
    # lie just outside the settings.
    too_small = -1
    too_large = len(settings)
    index = settings.index(guess)
    while too_large - too_small > 1:
        error = math.log(size_at(settings[index]) / target)
        errors[index] = error
        if abs(error) <= tolerance:
            break
        if error < 0:
            too_small = index
        else:
            too_large = index

        slope = _latest_slope(errors, len(settings))
        if slope > 0 and len(errors) < SECANT_TRIES:
            index = round(index - error / slope)
        else:
            index = (too_small + too_large) // 2
        index = min(max(index, too_small + 1), too_large - 1)

    best = min(errors, key=lambda tried: abs(errors[tried]))
    return settings[best]


def _latest_slope(errors: dict[int, float], setting_count: int) -> float:
    """Estimate from the last two tries how much the log size grows with each setting."""
    if len(errors) == 1:
        return ASSUMED_LOG_SPAN / setting_count
    previous, latest = list(errors)[-2:]  # the keys are in the order tried
    return (errors[latest] - errors[previous]) / (latest - previous)


def timed(work: Callable[[], Result], patience: float = 0.5) -> tuple[Result, float]:
    """Time a function. A quick one is called up to `MAX_TIMED_CALLS` times, to reduce noise.

    Args:
        work: The function to call.
        patience: No further call starts once the calls have taken this many seconds in all.

    Returns:
        The result of the last call, and the median seconds of a call.
    """
    times: list[float] = []
    while True:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
        if sum(times) >= patience or len(times) == MAX_TIMED_CALLS:
            return result, statistics.median_low(times)
