"""What to code where there are no data: whatever is smoothest, so that it costs few bits and darkens no edge."""

import numpy as np


def _halved(values: np.ndarray) -> np.ndarray:
    values = np.pad(values, [(0, side % 2) for side in values.shape])
    rows = values[::2] + values[1::2]
    return rows[:, ::2] + rows[:, 1::2]


def _doubled(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    for length in shape:
        padded, larger = np.pad(values, ((1, 1), (0, 0)), "edge"), values.repeat(2, 0) * 0.75
        larger[::2] += padded[:-2] / 4
        larger[1::2] += padded[2:] / 4
        values = larger[:length].T
    return values


def _pulled(sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
    means = sums / np.maximum(weights, 1e-9)
    if weights.all() or weights.size == 1:
        return means
    return np.where(
        weights > 0, means, _doubled(_pulled(_halved(sums), _halved(weights)), sums.shape)
    )


def filled(plane: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """float32 (height, width), with the gaps interpolated from ever coarser means (Gortler et al.'s pull-push)."""
    return (
        plane
        if valid.all()
        else _pulled(np.where(valid, plane, np.float32(0)), valid.astype(np.float32))
    )
