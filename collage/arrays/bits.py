"""Pack fixed-width integers into bytes, and read fields back with bounds checks."""

import struct
from typing import Any

import numpy as np

from collage.support.errors import CollageError


def pack(values: np.ndarray, width: int) -> bytes:
    """Pack integers as bit planes: first the lowest bit of every value, then the next, and so on.

    Args:
        values: Integers in 0..2**width − 1, of any shape. They are packed in row-major order.
        width: The number of bits for each value, at most 32.

    Returns:
        The packed bits. The last byte is padded with zeros.
    """
    dtype = np.uint16 if width <= 16 else np.uint32
    flat = values.astype(dtype).ravel()
    masks = (1 << np.arange(width)).astype(dtype)
    planes = np.bitwise_and(flat, masks[:, None]) != 0
    return np.packbits(planes).tobytes()


class Reader:
    """Reads consecutive fields from bytes.

    Every method that reads raises `CollageError` if the data ends too soon.

    Args:
        data: The bytes to read.
        what: What error messages call the data, such as "the PIFS code".
    """

    def __init__(self, data: bytes, what: str) -> None:
        self.data = data
        self.what = what
        self.position = 0

    def take(self, count: int) -> bytes:
        """Read `count` bytes."""
        start = self.position
        end = start + count
        if end > len(self.data):
            raise CollageError(f"{self.what} is truncated")
        self.position = end
        return self.data[start:end]

    def fields(self, layout: struct.Struct) -> tuple[Any, ...]:
        """Read the fields of one struct."""
        return layout.unpack(self.take(layout.size))

    def array(self, count: int, dtype: str) -> np.ndarray:
        """Read `count` values of a NumPy dtype, as a read-only array."""
        size = count * np.dtype(dtype).itemsize
        return np.frombuffer(self.take(size), dtype)

    def packed(self, count: int, width: int) -> np.ndarray:
        """Read `count` integers of `width` bits that `pack` wrote, as an int64 array."""
        bit_count = count * width
        byte_count = (bit_count + 7) // 8
        bits = np.unpackbits(self.array(byte_count, "u1"), count=bit_count)
        plane_values = 1 << np.arange(width, dtype=np.int64)
        return plane_values @ bits.reshape(width, count)

    def finish(self) -> None:
        """Raise `CollageError` if any bytes are left unread."""
        unread = len(self.data) - self.position
        if unread:
            raise CollageError(f"{self.what} has {unread} bytes too many")
