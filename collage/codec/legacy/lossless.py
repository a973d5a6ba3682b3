"""The exact parts of files before version 4: filtered, and then packed by bzip2, LZMA or zlib.

An array's first byte names the method: a filter in its low three bits, and the flags below.
"""

import bz2
import lzma
import math
from typing import Any

import numpy as np

from collage.codec.format.packing import damaged, inflate

# The axes of (plane, row, column) along which each filter takes differences.
_FILTERS = ((), (1,), (2,), (1, 2), (0, 2), (0, 1, 2))
_FILTER_BITS = 7
_LZMA = 8  # and not bzip2
_INTERLEAVED = 16  # the planes of a pixel lie together

_LZMA_SETTINGS = [{"id": lzma.FILTER_LZMA2, "preset": 5, "dict_size": 2**23}]
# The same for a picture's alpha, with the axes (row, column).
_ALPHA_FILTERS = ((), (0,), (1,), (0, 1))


def unpack_array(packed: bytes, shape: tuple[int, int, int], dtype: str, what: str) -> np.ndarray:
    """Return an array, or raise a `CollageError` that calls the part `what` damaged."""
    stored_type = np.dtype(dtype).newbyteorder("<")
    count = math.prod(shape)
    method = packed[0]
    filter_number = method & _FILTER_BITS
    has_unknown_flags = method >= 2 * _INTERLEAVED  # `_INTERLEAVED` is the highest flag
    if has_unknown_flags or filter_number >= len(_FILTERS) or count == 0:
        raise damaged(what)

    data = _decompress(packed[1:], method, count * stored_type.itemsize, what)
    order = _axis_order(method)
    stored_shape = np.take((*shape, stored_type.itemsize), order)
    stored_bytes = np.frombuffer(data, np.uint8).reshape(stored_shape)
    sample_bytes = stored_bytes.transpose(np.argsort(order))  # (plane, row, column, byte)
    words = sample_bytes.copy().view(f"<u{stored_type.itemsize}")[..., 0]
    axes = _FILTERS[filter_number]
    if axes:
        words = (words >> 1) ^ -(words & 1)  # undoes the zigzag
        for axis in axes:
            words = words.cumsum(axis, words.dtype)
    return words.view(stored_type).astype(dtype)


def unpack_alpha_plane(chunk: bytes, width: int, height: int) -> np.ndarray:
    """Return the alpha of a picture's section: a filter's number, and then zlib of the rows."""
    data = inflate(chunk[1:], width * height, "alpha")
    filter_number = chunk[0]
    if filter_number >= len(_ALPHA_FILTERS) or len(data) != width * height:
        raise damaged("alpha")
    plane = np.frombuffer(data, np.uint8).reshape(height, width)
    for axis in _ALPHA_FILTERS[filter_number]:
        plane = plane.cumsum(axis, dtype=np.uint8)
    return plane


def _axis_order(method: int) -> tuple[int, int, int, int]:
    """Return the order in which (plane, row, column, byte of a sample) are stored."""
    return (3, 1, 2, 0) if method & _INTERLEAVED else (3, 0, 1, 2)


def _decompress(packed: bytes, method: int, length: int, what: str) -> bytes:
    decompressor: Any
    if method & _LZMA:
        decompressor = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=_LZMA_SETTINGS)
    else:
        decompressor = bz2.BZ2Decompressor()
    try:
        data = decompressor.decompress(packed, length + 1)
    except (OSError, lzma.LZMAError) as error:
        raise damaged(what) from error
    if len(data) != length or not decompressor.eof:
        raise damaged(what)
    return data
