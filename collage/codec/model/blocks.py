"""The squares of 32 px that each hold one value of the base."""

import math

BLOCK = 32  # the sides of what the model codes are multiples of this


def blocks(width: int, height: int) -> tuple[int, int]:
    """The rows and columns of a section's base."""
    return math.ceil(height / BLOCK), math.ceil(width / BLOCK)
