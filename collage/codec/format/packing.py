"""Plain bytes in a .clg file: lists of parts, and zlib with a bound on what it may give."""

import zlib
from collections.abc import Iterable

from collage.support.errors import CollageError

# Part of the format: never change it.
_WORDS = (
    b'"tags":{"STATISTICS_MAXIMUM":"","STATISTICS_MEAN":"","STATISTICS_MINIMUM":"","STATISTICS_STDDEV":"'
    b'"tags":{"":{"TIFFTAG_SOFTWARE":"","TIFFTAG_XRESOLUTION":"1","TIFFTAG_YRESOLUTION":"1",'
    b'"TIFFTAG_RESOLUTIONUNIT":"1 (unitless)","OVR_RESAMPLING_ALG":"NEAREST"}},"unit":'
    b'{"description":"B1","scale":0.0001,"offset":-0.1},"mask":true,"exact":[3],"alpha":3,"max_error":0,"rmse":'
    b'{"type":"float32","type":"int16","bands":[{"colour":"gray"},{},{},{}],"nodata":-9999,"gains":[1,1,1,'
    b'{"type":"uint16","type":"uint8","bands":[{"colour":"red"},{"colour":"green"},{"colour":"blue"},'
    b'{"colour":"alpha"}],"nodata":0,"unit":255,"stretch":[['
    b'{"point":true,"crs":"EPSG:4326","transform":[{"crs":"EPSG:326","transform":[30,0,500000,0,-30,'
)


def damaged(what: str) -> CollageError:
    return CollageError(f"the .clg file's {what} is damaged")


def deflate(data: bytes) -> bytes:
    """Raw, and primed with the words that descriptions of rasters have in common."""
    deflater = zlib.compressobj(9, wbits=-15, zdict=_WORDS)
    return deflater.compress(data) + deflater.flush()


def inflate(packed: bytes, limit: int, what: str, primed: bool = False) -> bytes:
    """1 to `limit` bytes out of zlib, or out of `deflate`."""
    inflater = zlib.decompressobj(-15, _WORDS) if primed else zlib.decompressobj()
    try:
        data = inflater.decompress(packed, limit + 1)
    except zlib.error:
        data = b""
    if not (0 < len(data) <= limit and inflater.eof):
        raise damaged(what)
    return data


def varint(value: int) -> bytes:
    """LEB128: seven bits a byte, the lowest first."""
    digits = bytearray()
    while value > 127:
        digits.append(value & 127 | 128)
        value >>= 7
    return bytes([*digits, value])


def join(parts: Iterable[bytes]) -> bytes:
    """Each behind its length."""
    return b"".join(piece for part in parts for piece in (varint(len(part)), part))


def split(data: bytes, count: int, what: str) -> list[bytes]:
    """The inverse of `join`, for exactly `count` parts."""
    parts, start = [], 0
    for _ in range(count):
        digits = data[start : start + 5]
        used = next((place + 1 for place, digit in enumerate(digits) if digit < 128), None)
        if used is None:
            raise damaged(what)
        length = sum((digit & 127) << 7 * place for place, digit in enumerate(digits[:used]))
        parts.append(data[start + used : (start := start + used + length)])
    if start != len(data):
        raise damaged(what)
    return parts
