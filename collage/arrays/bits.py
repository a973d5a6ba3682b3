"""Fixed-width integers in bytes, and a reader that refuses to run past the end."""

import struct
from typing import Any

import numpy as np

from collage.support.errors import CollageError


def pack(values: np.ndarray, width: int) -> bytes:
    """Integers in 0..2**width − 1 as bit planes, the lowest first; the last byte is filled with zeros."""
    narrow = values.astype(np.uint16 if width <= 16 else np.uint32).ravel()
    return np.packbits(
        narrow & (1 << np.arange(width)).astype(narrow.dtype)[:, None] != 0
    ).tobytes()


class Reader:
    """Takes fields off the front of `data`. `what` names the data in errors."""

    def __init__(self, data: bytes, what: str) -> None:
        self.data, self.what, self.position = data, what, 0

    def take(self, count: int) -> bytes:
        if count > len(self.data) - self.position:
            raise CollageError(f"{self.what} is truncated")
        self.position += count
        return self.data[self.position - count : self.position]

    def fields(self, layout: struct.Struct) -> tuple[Any, ...]:
        return layout.unpack(self.take(layout.size))

    def array(self, count: int, dtype: str) -> np.ndarray:
        return np.frombuffer(self.take(count * np.dtype(dtype).itemsize), dtype)

    def packed(self, count: int, width: int) -> np.ndarray:
        """The inverse of `pack`, as int64."""
        bits = np.unpackbits(self.array(-(-count * width // 8), "u1"), count=count * width)
        return (1 << np.arange(width, dtype=np.int64)) @ bits.reshape(width, count)

    def finish(self) -> None:
        if self.position != len(self.data):
            raise CollageError(f"{self.what} has {len(self.data) - self.position} bytes too many")
