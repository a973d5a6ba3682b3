"""How an image is cut into sections, each of which is coded on its own."""

import math

from collage.arrays.extent import Box
from collage.codec.model.blocks import BLOCK

SECTION = 1024  # the longest side
OVERLAP = 16  # pixels that neighbouring sections of a picture share
MAX_SAMPLES = 2**24  # in one section of a raster


def picture_sections(width: int, height: int) -> list[Box]:
    """Return overlapping boxes of about one size, in row-major order."""
    return [
        Box(left, top, section_width, section_height)
        for top, section_height in _spans(height)
        for left, section_width in _spans(width)
    ]


def _spans(length: int) -> list[tuple[int, int]]:
    """Return the start and the length of each section along one side."""
    if length <= SECTION:
        return [(0, length)]
    count = math.ceil((length - OVERLAP) / (SECTION - OVERLAP))
    coded_length = length + OVERLAP * (count - 1)
    size = BLOCK * math.ceil(coded_length / (count * BLOCK))
    starts = range(0, length - OVERLAP, size - OVERLAP)
    return [(start, min(size, length - start)) for start in starts]


def raster_sections(width: int, height: int, bands: int) -> list[Box]:
    """Return squares that do not overlap, so that each sample has one section."""
    side = SECTION
    while bands * side**2 > MAX_SAMPLES:
        side //= 2
    return list(Box(0, 0, width, height).tiles(side))
