"""Packing arrays without loss and without a model, for masks, class maps and graphics.

The first byte names the method: a filter in its low three bits, and the flags below.
"""

import bz2
import lzma
import math
import zlib
from typing import Any, NamedTuple

import numpy as np

from collage.codec.format.packing import damaged

# The axes of (plane, row, column) along which each filter takes differences.
_FILTERS = ((), (1,), (2,), (1, 2), (0, 2), (0, 1, 2))
_FILTER_BITS = 7
_FLAT = 7  # in place of a filter: all samples have the one value that follows
_LZMA = 8  # and not bzip2
_INTERLEAVED = 16  # the planes of a pixel lie together

_METHODS_FOR_ONE_PLANE = (0, 1, 2, 3)
_METHODS_FOR_SEVERAL = (*range(len(_FILTERS)), _INTERLEAVED, _INTERLEAVED | 2)
_LZMA_SETTINGS = [{"id": lzma.FILTER_LZMA2, "preset": 5, "dict_size": 2**23}]
_TRIAL_BYTES = 2**17
_TRIAL_RUN = 16  # rows that are tried together

# What `pack_planes` says of each plane.
_ZERO, _SAME_AS_BEFORE, _STORED = range(3)


class Trial(NamedTuple):
    """About how many bytes `pack` would give, and the method that it would use."""

    size: float
    method: int


def trial(array: np.ndarray) -> Trial:
    """Try the methods on some rows of an array of shape (plane, row, column)."""
    height = array.shape[1]
    wanted_rows = max(_TRIAL_BYTES // array[:, 0].nbytes, 8)
    spacing = 4 * max(4 * height // wanted_rows, 1)
    runs = np.add.outer(range(0, height, spacing), np.arange(_TRIAL_RUN))
    sample = array[:, np.unique(np.minimum(runs, height - 1))]
    methods = _METHODS_FOR_ONE_PLANE if len(array) == 1 else _METHODS_FOR_SEVERAL
    sizes = [len(zlib.compress(_filtered_bytes(sample, method), level=2)) for method in methods]
    best = sizes.index(min(sizes))
    return Trial(sizes[best] * array.size / sample.size, methods[best])


def pack(array: np.ndarray) -> bytes:
    """Pack an array of shape (plane, row, column) and of any type. Every bit is kept."""
    if not array.size:
        return b""
    words = _as_words(array)
    if words.min() == words.max():
        return bytes([_FLAT]) + words.ravel()[:1].tobytes()
    method = trial(array).method
    data = _filtered_bytes(array, method)
    candidates = [bytes([method]) + bz2.compress(data)]
    # bzip2 is the better one on long runs, and LZMA on repeated shapes and tiny arrays.
    is_tiny = len(candidates[0]) < 200
    has_long_runs = 200 * len(candidates[0]) <= len(data)
    if is_tiny or not has_long_runs:
        packed = lzma.compress(data, lzma.FORMAT_RAW, filters=_LZMA_SETTINGS)
        candidates.append(bytes([method | _LZMA]) + packed)
    return min(candidates, key=len)


def unpack(packed: bytes, shape: tuple[int, int, int], dtype: str, what: str) -> np.ndarray:
    """Undo `pack`, or raise a `CollageError` that calls the part `what` damaged."""
    stored_type = np.dtype(dtype).newbyteorder("<")
    count = math.prod(shape)
    if not packed:
        if count:
            raise damaged(what)
        return np.zeros(shape, dtype)
    method = packed[0]
    if method == _FLAT and len(packed) == 1 + stored_type.itemsize:
        return np.tile(np.frombuffer(packed[1:], stored_type).astype(dtype), shape)
    if method >= 2 * _INTERLEAVED or method & _FILTER_BITS >= len(_FILTERS) or not count:
        raise damaged(what)

    data = _decompress(packed[1:], method, count * stored_type.itemsize, what)
    order = _axis_order(method)
    stored_shape = np.take((*shape, stored_type.itemsize), order)
    digits = np.frombuffer(data, np.uint8).reshape(stored_shape).transpose(np.argsort(order))
    words = digits.copy().view(f"<u{stored_type.itemsize}")[..., 0]
    axes = _FILTERS[method & _FILTER_BITS]
    if axes:
        words = (words >> 1) ^ -(words & 1)  # undoes the zigzag
        for axis in axes:
            words = words.cumsum(axis, words.dtype)
    return words.view(stored_type).astype(dtype)


def _as_words(array: np.ndarray) -> np.ndarray:
    """Return the bits of the samples as little-endian unsigned integers."""
    return array.astype(array.dtype.newbyteorder("<")).view(f"<u{array.itemsize}")


def _axis_order(method: int) -> tuple[int, int, int, int]:
    """Return the order in which (plane, row, column, byte of a sample) are stored."""
    return (3, 1, 2, 0) if method & _INTERLEAVED else (3, 0, 1, 2)


def _filtered_bytes(array: np.ndarray, method: int) -> bytes:
    words = _as_words(array)
    axes = _FILTERS[method & _FILTER_BITS]
    if axes:
        for axis in axes:
            words = np.diff(words, axis=axis, prepend=words.dtype.type(0))  # it wraps around
        # Zigzag coding gives small differences of either sign zeros as their high bytes.
        signs = words >> (8 * array.itemsize - 1)
        words = (words << 1) ^ -signs
    digits = np.ascontiguousarray(words).view(np.uint8).reshape(*array.shape, -1)
    return digits.transpose(_axis_order(method)).tobytes()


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


def pack_planes(planes: np.ndarray) -> bytes:
    """Pack uint8 planes, of shape (plane, row, column), that are often zero or repeated."""
    kinds = []
    for index, plane in enumerate(planes):
        if not plane.any():
            kinds.append(_ZERO)
        elif index and np.array_equal(plane, planes[index - 1]):
            kinds.append(_SAME_AS_BEFORE)
        else:
            kinds.append(_STORED)
    if _STORED not in kinds:
        return b""
    return bytes(kinds) + pack(planes[np.array(kinds) == _STORED])


def unpack_planes(packed: bytes, shape: tuple[int, int, int], what: str) -> np.ndarray:
    """Undo `pack_planes`."""
    count, height, width = shape
    kinds = packed[:count]
    if packed and (len(kinds) < count or max(kinds, default=_ZERO) > _STORED):
        raise damaged(what)
    stored = iter(unpack(packed[count:], (kinds.count(_STORED), height, width), "uint8", what))
    planes = np.zeros(shape, np.uint8)
    for index, kind in enumerate(kinds):
        if kind == _STORED:
            planes[index] = next(stored)
        elif kind == _SAME_AS_BEFORE:
            planes[index] = planes[index - 1]
    return planes
