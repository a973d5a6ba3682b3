"""Between a picture's colour bands and the planes that the model codes."""

import numpy as np

from collage.codec.format.header import Header
from collage.codec.model.colour import axes


def to_planes(header: Header) -> np.ndarray:
    """float32 (3, band): from a picture's colour bands, less their middle value, to its planes."""
    return (
        np.array([[3**0.5], [0], [0]], np.float32)
        if header.grey
        else _gains(header) * axes(header.rotation)
    )


def from_planes(header: Header) -> np.ndarray:
    """The inverse of `to_planes`."""
    return to_planes(header).T / 3 if header.grey else (axes(header.rotation) / _gains(header)).T


def _gains(header: Header) -> np.ndarray:
    chroma = 2 ** (header.perceptual.chroma_gain / 16) if header.perceptual else 1
    return np.array([[1], [chroma], [chroma]], np.float32)
