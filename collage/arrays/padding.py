"""Filling an image up to whole blocks."""

import numpy as np


def pad_to_multiple(pixels: np.ndarray, multiple: int) -> np.ndarray:
    """Repeat the last row and column of (height, width, channel) until both sides are multiples."""
    missing = [(0, -side % multiple) for side in pixels.shape[:2]]
    return (
        np.pad(pixels, [*missing, (0, 0)], mode="edge") if missing != [(0, 0), (0, 0)] else pixels
    )
