"""How an image is cut into sections, each of which is coded on its own."""

import math

from collage.arrays.extent import Box
from collage.codec.model.blocks import BLOCK

SECTION = 1024
OVERLAP = 16


def _spans(length: int) -> list[tuple[int, int]]:
    if length <= SECTION:
        return [(0, length)]
    count = math.ceil((length - OVERLAP) / (SECTION - OVERLAP))
    size = BLOCK * math.ceil((length + OVERLAP * (count - 1)) / (count * BLOCK))
    return [
        (start, min(size, length - start)) for start in range(0, length - OVERLAP, size - OVERLAP)
    ]


def picture_sections(width: int, height: int) -> list[Box]:
    """Overlapping boxes of about one size, in row-major order."""
    return [
        Box(left, top, across, down)
        for top, down in _spans(height)
        for left, across in _spans(width)
    ]


def raster_sections(width: int, height: int, bands: int) -> list[Box]:
    """Squares that do not overlap, so that each sample has one section. None holds more than 2²⁴ samples."""
    side = next(side for side in (SECTION, 512, 256, 128) if bands * side**2 <= 2**24)
    return list(Box(0, 0, width, height).tiles(side))
