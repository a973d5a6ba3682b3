"""What to code where there are no data: whatever is smoothest, which is cheap and darkens no edge.

This is the pull-push algorithm of Gortler et al., "The Lumigraph" (1996).
"""

import numpy as np


def filled(plane: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Return a plane of shape (height, width), interpolated wherever `valid` is false."""
    if valid.all():
        return plane
    return _pull_push(np.where(valid, plane, np.float32(0)), valid.astype(np.float32))


def _pull_push(sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the means, and take those that have no weight from the next coarser level."""
    means = sums / np.maximum(weights, 1e-9)
    if weights.all() or weights.size == 1:
        return means
    coarser = _pull_push(_sum_2x2(sums), _sum_2x2(weights))
    return np.where(weights > 0, means, _upsample(coarser, sums.shape))


def _sum_2x2(values: np.ndarray) -> np.ndarray:
    even = np.pad(values, [(0, side % 2) for side in values.shape])
    rows = even[::2] + even[1::2]
    return rows[:, ::2] + rows[:, 1::2]


def _upsample(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Double both sides bilinearly, and cut the result to `shape`."""
    for length in shape:
        padded = np.pad(values, ((1, 1), (0, 0)), "edge")
        doubled = values.repeat(2, axis=0) * 0.75
        doubled[::2] += padded[:-2] / 4
        doubled[1::2] += padded[2:] / 4
        values = doubled[:length].T  # so that the second round works on the other axis
    return values
