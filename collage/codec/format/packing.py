"""Plain bytes in a .clg file: lists of parts, and zlib with a bound on what it may give."""

import zlib
from collections.abc import Iterable

from collage.support.errors import CollageError

_MAX_LENGTH_BYTES = 5

# The words that descriptions of rasters have in common. Never change them: they are in the format.
_DICTIONARY = (
    b'"tags":{"STATISTICS_MAXIMUM":"","STATISTICS_MEAN":"","STATISTICS_MINIMUM":"",'
    b'"STATISTICS_STDDEV":"'
    b'"tags":{"":{"TIFFTAG_SOFTWARE":"","TIFFTAG_XRESOLUTION":"1","TIFFTAG_YRESOLUTION":"1",'
    b'"TIFFTAG_RESOLUTIONUNIT":"1 (unitless)","OVR_RESAMPLING_ALG":"NEAREST"}},"unit":'
    b'{"description":"B1","scale":0.0001,"offset":-0.1},"mask":true,"exact":[3],'
    b'"alpha":3,"max_error":0,"rmse":'
    b'{"type":"float32","type":"int16","bands":[{"colour":"gray"},{},{},{}],'
    b'"nodata":-9999,"gains":[1,1,1,'
    b'{"type":"uint16","type":"uint8",'
    b'"bands":[{"colour":"red"},{"colour":"green"},{"colour":"blue"},'
    b'{"colour":"alpha"}],"nodata":0,"unit":255,"stretch":[['
    b'{"point":true,"crs":"EPSG:4326","transform":['
    b'{"crs":"EPSG:326","transform":[30,0,500000,0,-30,'
)


def damaged(what: str) -> CollageError:
    """Return the error for a damaged part of a file, such as its "header"."""
    return CollageError(f"the .clg file's {what} is damaged")


def deflate(data: bytes) -> bytes:
    """Compress metadata as raw Deflate, with the format's preset dictionary."""
    deflater = zlib.compressobj(level=9, wbits=-15, zdict=_DICTIONARY)
    return deflater.compress(data) + deflater.flush()


def inflate(packed: bytes, limit: int, what: str, primed: bool = False) -> bytes:
    """Decompress 1 to `limit` bytes.

    Args:
        packed: The compressed data.
        limit: The most bytes that it may give.
        what: What errors call this part of the file.
        primed: Whether it comes from `deflate`, and not from plain zlib.
    """
    inflater = zlib.decompressobj(wbits=-15, zdict=_DICTIONARY) if primed else zlib.decompressobj()
    try:
        data = inflater.decompress(packed, limit + 1)
    except zlib.error as error:
        raise damaged(what) from error
    if not 0 < len(data) <= limit or not inflater.eof:
        raise damaged(what)
    return data


def varint(value: int) -> bytes:
    """Encode a number as LEB128: seven bits a byte, the lowest first."""
    digits = bytearray()
    while value > 127:
        digits.append(value & 127 | 128)
        value >>= 7
    digits.append(value)
    return bytes(digits)


def _read_varint(data: bytes, start: int, what: str) -> tuple[int, int]:
    """Return the number at `start`, and the position after it."""
    value = 0
    for index, digit in enumerate(data[start : start + _MAX_LENGTH_BYTES]):
        value |= (digit & 127) << (7 * index)
        if digit < 128:
            return value, start + index + 1
    raise damaged(what)


def join(parts: Iterable[bytes]) -> bytes:
    """Join parts, each preceded by its length."""
    return b"".join(varint(len(part)) + part for part in parts)


def split(data: bytes, count: int, what: str) -> list[bytes]:
    """Undo `join`, or raise a `CollageError` unless there are exactly `count` parts."""
    parts = []
    position = 0
    for _ in range(count):
        length, position = _read_varint(data, position, what)
        parts.append(data[position : position + length])
        position += length
    if position != len(data):
        raise damaged(what)
    return parts
