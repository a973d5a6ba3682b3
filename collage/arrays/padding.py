"""Pad an image to a whole number of blocks."""

import numpy as np


def pad_to_multiple(pixels: np.ndarray, multiple: int) -> np.ndarray:
    """Repeat an image's last row and column until both sides are multiples of `multiple`.

    Args:
        pixels: Shape (height, width, channel).
        multiple: The side of a block, in pixels.

    Returns:
        The padded image, or `pixels` itself if it needs no padding.
    """
    height, width, _ = pixels.shape
    missing_rows = -height % multiple
    missing_columns = -width % multiple
    if missing_rows == 0 and missing_columns == 0:
        return pixels
    return np.pad(pixels, [(0, missing_rows), (0, missing_columns), (0, 0)], mode="edge")
