"""Arrays to bytes and back. numba is imported only for an array that needs the kernels."""

import math
import zlib

import numpy as np

from collage.codec.causal.numbers import as_words
from collage.codec.causal.plan import DamagedError
from collage.codec.format.packing import damaged

# The first byte. Older versions of the format use the values below `_STORED`, except for `_FLAT`.
_FLAT = 7  # all samples have the one value that follows
_STORED = 32  # the samples follow as they are
_SWEPT = 33  # a checksum of the samples, the bands' plans and the stream follow

_MAX_STORED_BYTES = 16  # coding so few cannot pay
# A longer single row is folded into several. Otherwise the canvas's margins above and below it
# would take more memory than the row itself.
_MAX_ROW = 1024
_CHECKSUM_BYTES = 4


def pack(array: np.ndarray, far_domains: bool | None = None) -> bytes:
    """Compress an array without loss. Every machine gives the same bytes.

    Args:
        array: Integers or floats of shape (band, row, column). Every bit is kept, also of NaN.
        far_domains: Whether to search for earlier places with the same neighbourhood. That helps
            with repetitive data, but is slower. By default it is decided for each band.

    Returns:
        At most one byte more than the samples take, and no byte for an empty array.
    """
    if not array.size:
        return b""
    words = as_words(array)
    if words.min() == words.max():
        return bytes([_FLAT]) + words.flat[0:1].tobytes()
    if array.nbytes > _MAX_STORED_BYTES:
        from collage.codec.causal.bands import write_bands

        bands = write_bands(_folded(array), far_domains)
        if bands is not None and _CHECKSUM_BYTES + len(bands) < array.nbytes:
            return bytes([_SWEPT]) + _checksum(array) + bands
    return bytes([_STORED]) + words.tobytes()


def unpack(packed: bytes, shape: tuple[int, int, int], dtype: str, what: str) -> np.ndarray:
    """Undo `pack`. Whatever the bytes are, time and memory are bounded by the shape.

    Args:
        packed: What `pack` gave.
        shape: The array's shape.
        dtype: The array's type.
        what: What an error calls this part of the file.

    Raises:
        CollageError: If the bytes are damaged.
    """
    try:
        return _unpack(packed, shape, np.dtype(dtype))
    except DamagedError:
        raise damaged(what) from None


def is_from_older_version(packed: bytes) -> bool:
    """Return whether an array was packed with bzip2 or LZMA, as before version 4."""
    return bool(packed) and packed[0] < _STORED and packed[0] != _FLAT


def _unpack(packed: bytes, shape: tuple[int, int, int], dtype: np.dtype) -> np.ndarray:
    count = math.prod(shape)
    if not packed and not count:
        return np.zeros(shape, dtype)
    if not packed or not count:
        raise DamagedError
    method = packed[0]
    content = packed[1:]
    stored_type = dtype.newbyteorder("<")
    if method == _FLAT and len(content) == dtype.itemsize:
        return np.tile(np.frombuffer(content, stored_type).astype(dtype), shape)
    if method == _STORED and len(content) == count * dtype.itemsize:
        return np.frombuffer(content, stored_type).astype(dtype).reshape(shape)
    if method != _SWEPT:
        raise DamagedError

    from collage.codec.causal.bands import read_bands

    folded = _folded(np.zeros(shape, dtype))
    read_bands(content[_CHECKSUM_BYTES:], out=folded)
    bands, height, width = shape
    without_padding = folded.reshape(bands, -1)[:, : height * width]
    array = without_padding.reshape(shape)
    if _checksum(array) != content[:_CHECKSUM_BYTES]:
        raise DamagedError
    return array


def _folded(array: np.ndarray) -> np.ndarray:
    """Fold a long single row into several, and fill the last of them with the last sample."""
    bands, height, width = array.shape
    if height > 1 or width <= _MAX_ROW:
        return array
    padded = np.pad(array, ((0, 0), (0, 0), (0, -width % _MAX_ROW)), "edge")
    return padded.reshape(bands, -1, _MAX_ROW)


def _checksum(array: np.ndarray) -> bytes:
    words = np.ascontiguousarray(as_words(array))
    return zlib.crc32(words.data).to_bytes(_CHECKSUM_BYTES, "little")
