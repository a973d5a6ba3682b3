"""Blocks: the squares of 32 px, each with one value per plane in the coarsest level, the base."""

import math

BLOCK = 32  # the model codes planes whose sides are multiples of this


def blocks(width: int, height: int) -> tuple[int, int]:
    """The number of (rows, columns) of blocks that cover a section of this size."""
    return math.ceil(height / BLOCK), math.ceil(width / BLOCK)
