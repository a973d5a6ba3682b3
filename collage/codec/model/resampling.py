"""Resizing that treats a pixel as the mean over its area, and not as a point sample."""

import numpy as np

MAGNIFIED_OCTAVES = 2  # the doublings that the magnifier makes; any further ones are interpolated
MAGNIFIER_UNIT = 0.1  # the magnifier sees pixels of 0..1 divided by this

_REACH = 5  # the pixels on either side that affect a new one
_NODES = np.arange(-_REACH, _REACH + 2)  # the pixel edges around a pixel, from its own first edge


def area_weights(edges: np.ndarray, length: int) -> tuple[slice, np.ndarray]:
    """The weights that resize a row of pixels.

    The row's running sum is interpolated by Lagrange's formula at the new edges, and differenced
    again. So enlarged pixels average to the one that they came from, which undoes the blur of its
    area, and reduced pixels are the means of what they cover. Beyond its ends, the row repeats its
    end pixels.

    Args:
        edges: The increasing edges of the new pixels, in old pixels. There is one more of them
            than there are new pixels.
        length: The number of old pixels.

    Returns:
        The old pixels that are needed, and float32 weights of shape (new pixel, needed pixel).
    """
    containing = np.floor(edges).astype(int)  # the old pixel in which each edge lies
    pixels = np.arange(containing[0] - _REACH, containing[-1] + _REACH + 1)

    # (edge, pixel): the share of each pixel in the running sum at each edge. A pixel far before the
    # edge counts fully. A pixel near it counts in the running sums at all nodes after the pixel.
    shares = (pixels < containing[:, None] - _REACH).astype(float)
    node_weights = _lagrange_weights(edges - containing)
    weights_of_later_nodes = node_weights[:, :0:-1].cumsum(1)[:, ::-1]
    near = containing[:, None] - containing[0] + np.arange(2 * _REACH + 1)
    np.put_along_axis(shares, near, weights_of_later_nodes, axis=1)
    weights = np.diff(shares, axis=0) / np.diff(edges)[:, None]

    # The weights of pixels beyond an end go to the pixel at that end.
    clamped = pixels.clip(0, length - 1)
    first_of_each = np.flatnonzero(np.diff(clamped, prepend=-1))
    weights = np.add.reduceat(weights, first_of_each, axis=1)
    return slice(clamped[0], clamped[-1] + 1), weights.astype(np.float32)


def doubling_edges(length: int) -> np.ndarray:
    """The `edges` for `area_weights` that cut each of `length` pixels in two."""
    return np.arange(2 * length + 1) / 2


def _lagrange_weights(positions: np.ndarray) -> np.ndarray:
    """(position, node): the weights that interpolate values at `_NODES` to these positions."""
    other_nodes = np.array([np.delete(_NODES, index) for index in range(len(_NODES))])
    factors = (positions[:, None, None] - other_nodes) / (_NODES[:, None] - other_nodes)
    return factors.prod(2)
