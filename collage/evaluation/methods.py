"""The one interface behind every compression method, and the ways to aim and to time one."""

import math
import statistics
import time
from collections.abc import Callable
from typing import Protocol, TypeVar

from PIL import Image

Result = TypeVar("Result")


class Method(Protocol):
    """`decode` sees nothing of an image but the bytes that `encode` gave."""

    def encode(self, image: Image.Image) -> bytes: ...

    def decode(self, data: bytes) -> Image.Image: ...


def nearest_setting(
    size_at: Callable[[int], int], target: float, settings: range, guess: int, tolerance: float
) -> int:
    """The setting whose file is nearest to `target` bytes, or the first found within the share `tolerance` of it.

    Sizes grow, by and large exponentially, along `settings`, which may count down.
    """
    errors: dict[int, float] = {}
    low, high, index = -1, len(settings), settings.index(guess)
    while high - low > 1:
        errors[index] = math.log(size_at(settings[index]) / target)
        if abs(errors[index]) <= tolerance:
            break
        low, high = (index, high) if errors[index] < 0 else (low, index)
        # A secant through the last two tries; at first, a range of settings is taken to span about 150 times.
        last, before = index, [*errors][-2:][0]
        slope = (
            (errors[last] - errors[before]) / (last - before)
            if before != last
            else 5 / len(settings)
        )
        index = (
            round(last - errors[last] / slope)
            if slope > 0 and len(errors) < 6
            else (low + high) // 2
        )
        index = min(max(index, low + 1), high - 1)
    return settings[min(errors, key=lambda tried: abs(errors[tried]))]


def timed(work: Callable[[], Result], patience: float = 0.5) -> tuple[Result, float]:
    """The result and the median seconds of as many calls, up to 9, as start within `patience` seconds."""
    times: list[float] = []
    while True:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
        if sum(times) >= patience or len(times) == 9:
            return result, statistics.median_low(times)
