"""The matrices between a picture's colour bands and the three planes that the model codes."""

import numpy as np

from collage.codec.format.header import Header
from collage.codec.model.colour import axes


def to_planes(header: Header) -> np.ndarray:
    """Return float32 (3, band), which turns colours less their middle value into planes."""
    if header.layout.shows_grey:
        # The luma axis is (1, 1, 1) / √3, so a grey value v has the luma √3 · v.
        return np.array([[3**0.5], [0], [0]], np.float32)
    return _gains(header) * axes(header.rotation)


def from_planes(header: Header) -> np.ndarray:
    """Return float32 (band, 3), the inverse of `to_planes`."""
    if header.layout.shows_grey:
        return to_planes(header).T / 3
    return (axes(header.rotation) / _gains(header)).T


def _gains(header: Header) -> np.ndarray:
    chroma = 2 ** (header.perceptual.chroma_gain / 16) if header.perceptual else 1
    return np.array([[1], [chroma], [chroma]], np.float32)
