"""The alpha of one section of a picture, without loss."""

import zlib

import numpy as np
from PIL import Image

from collage.codec.format.packing import damaged, inflate

OPAQUE = b"\xff"  # the chunk of a section that has no transparency
# A chunk's first byte chooses the axes along which differences were taken.
FILTERS = ((), (0,), (1,), (0, 1))


def pack(alpha: Image.Image) -> bytes:
    """Return a flat plane's one value, or else the best filter's byte and then the zlib data."""
    plane = np.asarray(alpha)
    if plane.min() == plane.max():
        return bytes([plane[0, 0]])
    candidates = [_filtered(plane, axes) for axes in FILTERS]
    sizes = [len(zlib.compress(data, level=1)) for data in candidates]
    best = sizes.index(min(sizes))
    return bytes([best]) + zlib.compress(candidates[best])


def _filtered(plane: np.ndarray, axes: tuple[int, ...]) -> bytes:
    for axis in axes:
        plane = np.diff(plane, axis=axis, prepend=np.uint8(0))
    return plane.tobytes()


def unpack(chunk: bytes, width: int, height: int) -> Image.Image:
    """Undo `pack`, or raise a `CollageError` if the chunk is damaged."""
    if len(chunk) == 1:
        return Image.new("L", (width, height), chunk[0])
    data = inflate(chunk[1:], width * height, "alpha")
    filter_number = chunk[0]
    if filter_number >= len(FILTERS) or len(data) != width * height:
        raise damaged("alpha")
    plane = np.frombuffer(data, np.uint8).reshape(height, width)
    for axis in FILTERS[filter_number]:
        plane = plane.cumsum(axis, dtype=np.uint8)
    return Image.fromarray(plane)
