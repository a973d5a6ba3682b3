"""How an image is cut into sections, each of which is coded on its own."""

import math

from collage.arrays.extent import Box
from collage.codec.model.blocks import BLOCK

SECTION = 1024  # the longest side, unless a smaller one is asked for
SECTION_SIDES = (SECTION, 512, 256, 128)
OVERLAP = 16  # pixels that neighbouring sections of a picture share
MAX_SAMPLES = 2**24  # in one section of a raster


def picture_overlap(side: int) -> int:
    """Return the overlap of a picture's sections. For small ones it would cost too many bytes."""
    return OVERLAP if side == SECTION else 0


def picture_sections(width: int, height: int, side: int = SECTION) -> list[Box]:
    """Return boxes in row-major order: overlapping ones of about one size, or small squares."""
    if not picture_overlap(side):
        return list(Box(0, 0, width, height).tiles(side))
    return [
        Box(left, top, section_width, section_height)
        for top, section_height in _spans(height)
        for left, section_width in _spans(width)
    ]


def _spans(length: int) -> list[tuple[int, int]]:
    """Return the start and the length of each section along one side."""
    if length <= SECTION:
        return [(0, length)]
    # Use the fewest sections that cover the side, and give them equal sizes in whole blocks.
    count = math.ceil((length - OVERLAP) / (SECTION - OVERLAP))
    coded_length = length + OVERLAP * (count - 1)
    size = BLOCK * math.ceil(coded_length / (count * BLOCK))
    starts = range(0, length - OVERLAP, size - OVERLAP)
    return [(start, min(size, length - start)) for start in starts]


def raster_sections(width: int, height: int, bands: int, side: int = SECTION) -> list[Box]:
    """Return squares that do not overlap, so that each sample has one section."""
    while bands * side**2 > MAX_SAMPLES:
        side //= 2
    return list(Box(0, 0, width, height).tiles(side))
