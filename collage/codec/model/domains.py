"""The collage's domains: nine overlapping cells around each range, of twice its side and pooled by two."""

import numpy as np

from collage.codec.model.layout import RANGE

COUNT = 9
MARGIN = 2  # pooled pixels that they reach beyond the range


def domain_filters() -> np.ndarray:
    """float32 (domain · 16 pixels, 1, 6, 6): at stride 2, they cut the domains out of the pooled picture.

    Each domain loses its 2×2 means. What the collage adds is therefore invisible to its own pooling: the
    map is nilpotent, reaches its fixed point in one step, and cannot feed on its own errors.
    """
    cell = np.eye(RANGE**2).reshape(-1, 2, 2, 2, 2)
    detail = (cell - cell.mean((2, 4), keepdims=True)).reshape(-1, RANGE, RANGE)
    filters = [np.pad(detail, ((0, 0), (y, 2 - y), (x, 2 - x))) for y in range(3) for x in range(3)]
    return np.concatenate(filters)[:, None].astype(np.float32)
