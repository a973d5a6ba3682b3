"""Arrays without loss and without a model: masks, class maps, and whatever a dictionary packs best."""

import bz2
import lzma
import math
import zlib
from typing import Any

import numpy as np

from collage.codec.format.packing import damaged

# Of the first byte. The axes are those of (plane, row, column) along which differences are taken.
_AXES = ((), (1,), (2,), (1, 2), (0, 2), (0, 1, 2))
_FLAT, _LZMA, _INTERLEAVED = 7, 8, 16
_FILTERS = [{"id": lzma.FILTER_LZMA2, "preset": 5, "dict_size": 2**23}]
_SAMPLE_BYTES = 2**17


def _bytes_of(array: np.ndarray, method: int) -> bytes:
    """Differences wrap around, and are folded so that small ones of either sign have zeros as their high bytes."""
    values = array.astype(array.dtype.newbyteorder("<")).view(f"<u{array.itemsize}")
    if axes := _AXES[method & 7]:
        for axis in axes:
            values = np.diff(values, axis=axis, prepend=values.dtype.type(0))
        values = (values << 1) ^ -(values >> (8 * array.itemsize - 1))
    digits = np.ascontiguousarray(values).view(np.uint8).reshape(*array.shape, -1)
    return digits.transpose((3, 1, 2, 0) if method & _INTERLEAVED else (3, 0, 1, 2)).tobytes()


def trial(array: np.ndarray) -> tuple[float, int]:
    """About how many bytes `pack` would give, and its method, from a quick look at some rows."""
    count = max(_SAMPLE_BYTES // array[:, 0].nbytes, 8)
    starts = range(0, array.shape[1], max(4 * array.shape[1] // count, 1) * 4)
    rows = array[:, np.unique(np.minimum(np.add.outer(starts, np.arange(16)), array.shape[1] - 1))]
    methods = range(4) if len(array) == 1 else (*range(len(_AXES)), _INTERLEAVED, _INTERLEAVED | 2)
    size, method = min(
        (len(zlib.compress(_bytes_of(rows, method), 2)), method) for method in methods
    )
    return size * array.size / rows.size, method


def pack(array: np.ndarray) -> bytes:
    """(plane, row, column) of any type. Every bit is kept."""
    if not array.size:
        return b""
    first = array.ravel()[:1].astype(array.dtype.newbyteorder("<")).tobytes()
    if _bytes_of(array, 0) == b"".join(bytes([digit]) * array.size for digit in first):
        return bytes([_FLAT]) + first
    data = _bytes_of(array, method := trial(array)[1])
    # bzip2 is the better one on long runs, and LZMA on repeated shapes.
    options = [bytes([method]) + bz2.compress(data)]
    if len(options[0]) < 200 or 200 * len(options[0]) > len(data):
        options.append(
            bytes([method | _LZMA]) + lzma.compress(data, lzma.FORMAT_RAW, filters=_FILTERS)
        )
    return min(options, key=len)


def unpack(packed: bytes, shape: tuple[int, int, int], dtype: str, what: str) -> np.ndarray:
    kind, count = np.dtype(dtype).newbyteorder("<"), math.prod(shape)
    if not (packed or count):
        return np.zeros(shape, dtype)
    method = packed[0] if packed else 255
    if method == _FLAT and len(packed) == 1 + kind.itemsize:
        return np.tile(np.frombuffer(packed[1:], kind).astype(dtype), shape)
    if method >= 2 * _INTERLEAVED or method & 7 >= len(_AXES) or not count:
        raise damaged(what)
    reader: Any = (
        lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=_FILTERS)
        if method & _LZMA
        else bz2.BZ2Decompressor()
    )
    try:
        data = reader.decompress(packed[1:], count * kind.itemsize + 1)
    except (OSError, lzma.LZMAError) as error:
        raise damaged(what) from error
    if len(data) != count * kind.itemsize or not reader.eof:
        raise damaged(what)
    order = (3, 1, 2, 0) if method & _INTERLEAVED else (3, 0, 1, 2)
    digits = np.frombuffer(data, np.uint8).reshape(np.take((*shape, kind.itemsize), order))
    values = digits.transpose(np.argsort(order)).copy().view(f"<u{kind.itemsize}")[..., 0]
    if axes := _AXES[method & 7]:
        values = (values >> 1) ^ -(values & 1)
        for axis in axes:
            values = values.cumsum(axis, values.dtype)
    return values.view(kind).astype(dtype)


def pack_planes(planes: np.ndarray) -> bytes:
    """uint8 (plane, row, column) that are often zero, or the same as the one before. A byte each says which."""
    kinds = bytes(
        0 if not plane.any() else 1 if number and np.array_equal(plane, planes[number - 1]) else 2
        for number, plane in enumerate(planes)
    )
    return kinds + pack(planes[np.frombuffer(kinds, np.uint8) == 2]) if any(kinds) else b""


def unpack_planes(packed: bytes, shape: tuple[int, int, int], what: str) -> np.ndarray:
    planes, kinds = np.zeros(shape, np.uint8), packed[: shape[0]]
    if packed and (len(kinds) < shape[0] or max(kinds) > 2):
        raise damaged(what)
    stored = iter(unpack(packed[shape[0] :], (kinds.count(2), *shape[1:]), "uint8", what))
    for number, kind in enumerate(kinds):
        if kind:
            planes[number] = next(stored) if kind == 2 else planes[number - 1]
    return planes
