"""The collage's self-referring term Σ wₙ·Dₙ, on the domains of `collage.codec.model.domains`.

Each *range* of 4×4 px gets a weighted sum of nine *domains*, which are squares of 8×8 px around it,
pooled to 4×4. In the pooled picture, a range's domains all lie in one *window* of 6×6.
"""

import numpy as np

from collage.codec.model.domains import (
    CONTRAST_FLOOR,
    COUNT,
    MARGIN,
    POSITIONS,
    RANGE,
    STRIDE,
    WINDOW,
)
from collage.codec.runtime.workers import spans

RANGES_AT_ONCE = 4096  # few enough for their windows to stay in the processor's cache


def pooled(planes: np.ndarray) -> np.ndarray:
    """The means of 2×2 pixels, along the last two axes."""
    rows = planes[..., ::2, :] + planes[..., 1::2, :]
    return (rows[..., ::2] + rows[..., 1::2]) / 4


def windows(plane: np.ndarray, size: int, stride: int) -> np.ndarray:
    """A view (y, x, row, column) of square windows. The long axes come last, to vectorise well."""
    all_windows = np.lib.stride_tricks.sliding_window_view(plane, (size, size))
    return all_windows[::stride, ::stride].transpose(2, 3, 0, 1)


def mix_domains(luma: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Sum each range's domains under their weights.

    The domains are never cut out one by one: they overlap, and their 2×2 means can be removed from
    the sum instead.

    Args:
        luma: float32 (height, width), in steps.
        weights: Shape (domain, range), before the division by the domains' contrast.

    Returns:
        What the collage adds to `luma`, in the same shape.
    """
    small = np.pad(pooled(luma), MARGIN, "edge")
    contrast = _contrast(small)
    rows, columns = contrast.shape
    weights = weights.reshape(COUNT, rows, columns) / (contrast + CONTRAST_FLOOR)

    all_windows = windows(small, WINDOW, STRIDE)
    detail = np.empty_like(luma)
    for span in spans(rows, max(RANGES_AT_ONCE // columns, 1)):
        total = _weighted_sum(all_windows[:, :, span].copy(), weights[:, span])
        for y, x in np.ndindex(RANGE, RANGE):
            detail[y::RANGE, x::RANGE][span] = total[y, x]
    return detail


def _weighted_sum(range_windows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(y, x, row, column): the weighted domains in each window, less their 2×2 means."""
    ranges = weights.shape[1:]
    total = np.zeros((RANGE, RANGE, *ranges), np.float32)
    for weight, (top, left) in zip(weights, np.ndindex(POSITIONS, POSITIONS), strict=True):
        total += weight * range_windows[top : top + RANGE, left : left + RANGE]
    squares = total.reshape(2, 2, 2, 2, *ranges)
    squares -= squares.sum((1, 3), keepdims=True) / 4
    return total


def _contrast(small: np.ndarray) -> np.ndarray:
    """(row, column): the sum of magnitudes in a domain, averaged over each range's domains."""
    corners = [small[:-1, :-1], small[:-1, 1:], small[1:, :-1], small[1:, 1:]]
    means = (corners[0] + corners[1] + corners[2] + corners[3]) / 4
    by_square = np.abs(corners[0] - means)  # for the 2×2 square at every position
    for corner in corners[1:]:
        by_square += np.abs(corner - means)
    by_range = _sum_over_domains(_sum_over_domains(by_square).T).T
    return by_range / COUNT


def _sum_over_domains(squares: np.ndarray) -> np.ndarray:
    """Sum values of 2×2 squares over each window's domains, along the first axis.

    The three domains hold the squares at (0, 2), (1, 3) and (2, 4), so square 2 counts twice.
    """
    return squares[:-4:2] + squares[1:-3:2] + 2 * squares[2:-2:2] + squares[3:-1:2] + squares[4::2]
