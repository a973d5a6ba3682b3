"""The geometry of the codec's collage.

Each range of 4×4 px has nine domains: overlapping squares of 8×8 px around it, pooled by two. In
the pooled picture they are the 3×3 positions of a 4×4 square within a 6×6 window.
"""

import numpy as np

RANGE = 4  # the side of a range in pixels, and so also of a pooled domain
POSITIONS = 3  # of a domain within the window, along each axis
COUNT = POSITIONS**2

# In pixels of the pooled picture:
WINDOW = RANGE + POSITIONS - 1
STRIDE = RANGE // 2  # from one range's window to the next
MARGIN = (WINDOW - STRIDE) // 2  # by which a window reaches beyond its range

# A weight is divided by the contrast of its range's domains plus this, both in steps.
CONTRAST_FLOOR = 4


def domain_filters() -> np.ndarray:
    """The filters that cut the domains out of a window of the pooled picture.

    Each domain loses its 2×2 means, so what the collage adds is invisible to its own pooling. The
    map is therefore nilpotent: it reaches its fixed point in one step, and cannot amplify its own
    errors.

    Returns:
        float32 of shape (domain · 16 pixels, 1, WINDOW, WINDOW).
    """
    # One 4×4 impulse for each pixel of a domain, cut into 2×2 squares. The axes are (impulse, row
    # of squares, y within a square, column of squares, x within a square).
    impulses = np.eye(RANGE**2).reshape(-1, 2, 2, 2, 2)
    without_means = (impulses - impulses.mean((2, 4), keepdims=True)).reshape(-1, RANGE, RANGE)
    filters = np.zeros((COUNT, RANGE**2, WINDOW, WINDOW), np.float32)
    for domain, (top, left) in enumerate(np.ndindex(POSITIONS, POSITIONS)):
        filters[domain, :, top : top + RANGE, left : left + RANGE] = without_means
    return filters.reshape(-1, 1, WINDOW, WINDOW)
