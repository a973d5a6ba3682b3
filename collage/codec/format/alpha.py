"""One section's alpha, without loss."""

import zlib

import numpy as np
from PIL import Image

from collage.codec.format.packing import damaged, inflate

# A chunk's first byte names the axes along which differences were taken.
FILTERS = ((), (0,), (1,), (0, 1))


def pack(alpha: Image.Image) -> bytes:
    """A flat section is its one value. Any other takes the filter that zlib does best with."""
    plane = np.asarray(alpha)
    if plane.min() == plane.max():
        return plane[0, :1].tobytes()
    filtered = []
    for axes in FILTERS:
        values = plane
        for axis in axes:
            values = np.diff(values, axis=axis, prepend=np.uint8(0))
        filtered.append(values.tobytes())
    best = min(range(len(FILTERS)), key=lambda number: len(zlib.compress(filtered[number], 1)))
    return bytes([best]) + zlib.compress(filtered[best])


def unpack(chunk: bytes, width: int, height: int) -> Image.Image:
    if len(chunk) == 1:
        return Image.new("L", (width, height), chunk[0])
    data = inflate(chunk[1:], width * height, "alpha")
    if chunk[0] >= len(FILTERS) or len(data) != width * height:
        raise damaged("alpha")
    plane = np.frombuffer(data, np.uint8).reshape(height, width)
    for axis in FILTERS[chunk[0]]:
        plane = plane.cumsum(axis, dtype=np.uint8)
    return Image.fromarray(plane)
