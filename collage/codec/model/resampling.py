"""Resizing that respects what a pixel is: the mean over its area, and not a point sample."""

import numpy as np

REACH = 5  # pixels on either side that bear on one
MAGNIFIED_OCTAVES = 2  # that the magnifier makes; any beyond them are interpolated
MAGNIFIER_UNIT = 0.1  # of the planes that it sees, for pixels in 0..1


def area_weights(edges: np.ndarray, length: int) -> tuple[slice, np.ndarray]:
    """Which of `length` pixels bear on the new ones between `edges`, and float32 weights (new pixel, old pixel).

    The running sum is interpolated by Lagrange's formula and differenced again. So enlarged pixels average to the
    one that they came from, which undoes the blur of its area, and reduced ones are means of what they cover.
    Beyond its ends the row repeats its last pixel.
    """
    cells, nodes = np.floor(edges).astype(int), np.arange(-REACH, REACH + 2)
    others = np.array([np.delete(nodes, place) for place in range(len(nodes))])
    kernel = (((edges - cells)[:, None, None] - others) / (nodes[:, None] - others)).prod(2)
    first, last = cells[0] - REACH, cells[-1] + REACH
    # The share of each pixel that lies before each edge.
    shares = (np.arange(first, last + 1) < cells[:, None] - REACH).astype(float)
    near = cells[:, None] - cells[0] + np.arange(2 * REACH + 1)
    np.put_along_axis(shares, near, kernel[:, :0:-1].cumsum(1)[:, ::-1], 1)
    weights = np.diff(shares, axis=0) / np.diff(edges)[:, None]
    inside = np.arange(first, last + 1).clip(0, length - 1)
    folded = np.add.reduceat(weights, np.flatnonzero(np.diff(inside, prepend=-1)), 1)
    return slice(inside[0], inside[-1] + 1), folded.astype(np.float32)
