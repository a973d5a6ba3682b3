"""Resizing that treats a pixel as the mean over its area, and not as a point sample."""

import numpy as np

MAGNIFIED_OCTAVES = 2  # the doublings that the magnifier makes; any further ones are interpolated
MAGNIFIER_UNIT = 0.1  # the magnifier sees pixels of 0..1 divided by this

_REACH = 5  # the pixels on either side that affect a new one
# The interpolation's nodes are the 12 pixel edges around a pixel, counted from its own first edge.
_NODES = np.arange(-_REACH, _REACH + 2)


def area_weights(edges: np.ndarray, length: int) -> tuple[slice, np.ndarray]:
    """The weights that resize a row of pixels.

    Let S(x) be the row's running sum: its integral up to the position x. It is known exactly at
    the edges of the old pixels, and Lagrange's formula interpolates it between them. A new pixel
    that spans a..b is then the mean over that span:

        (S(b) − S(a)) / (b − a)

    So enlarged pixels average to the one that they came from, which undoes the blur of its area,
    and reduced pixels are the means of what they cover. Beyond its ends, the row repeats its end
    pixels.

    Args:
        edges: The increasing edges of the new pixels, in old pixels. There is one more of them
            than there are new pixels.
        length: The number of old pixels.

    Returns:
        The old pixels that are needed, and float32 weights of shape (new pixel, needed pixel).
    """
    pixels, sum_weights = _running_sum_weights(edges)
    new_widths = np.diff(edges)
    weights = np.diff(sum_weights, axis=0) / new_widths[:, None]

    # The weights of pixels beyond an end go to the pixel at that end.
    clamped = pixels.clip(0, length - 1)
    run_starts = np.flatnonzero(np.diff(clamped, prepend=-1))  # of the runs of equal pixels
    weights = np.add.reduceat(weights, run_starts, axis=1)
    return slice(clamped[0], clamped[-1] + 1), weights.astype(np.float32)


def _running_sum_weights(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Express the running sum S at each new edge as a weighted sum of the old pixels.

    Returns:
        The indexes of the old pixels, which may lie beyond the ends of the row, and their weights,
        of shape (edge, pixel).
    """
    containing = np.floor(edges).astype(int)  # the old pixel in which each edge lies
    pixels = np.arange(containing[0] - _REACH, containing[-1] + _REACH + 1)

    # S(edge) = Σ node weight · S(node), and S(node) is the sum of all pixels before that node. So
    # a pixel's weight is the total weight of the nodes after it.
    node_weights = _lagrange_weights(edges - containing)

    # That total is 1 for a pixel before all of an edge's nodes, and 0 for a pixel after them.
    is_before_all_nodes = pixels < containing[:, None] - _REACH
    weights = is_before_all_nodes.astype(float)

    # For the pixels between the nodes, it is a cumulative sum from the last node backwards.
    backwards = node_weights[:, 1:][:, ::-1]  # none of these pixels lies before the first node
    totals = backwards.cumsum(1)[:, ::-1]
    first_columns = containing[:, None] - containing[0]
    columns = first_columns + np.arange(2 * _REACH + 1)
    np.put_along_axis(weights, columns, totals, axis=1)
    return pixels, weights


def doubling_edges(length: int) -> np.ndarray:
    """The `edges` for `area_weights` that cut each of `length` pixels in two."""
    return np.arange(2 * length + 1) / 2


def _lagrange_weights(positions: np.ndarray) -> np.ndarray:
    """(position, node): the weights that interpolate values at `_NODES` to these positions."""
    other_nodes = np.array([np.delete(_NODES, index) for index in range(len(_NODES))])
    factors = (positions[:, None, None] - other_nodes) / (_NODES[:, None] - other_nodes)
    return factors.prod(2)
