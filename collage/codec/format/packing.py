"""Plain bytes in a .clg file: lists of parts, and zlib with a bound on what it may give."""

import zlib
from collections.abc import Iterable

from collage.errors import CollageError


def damaged(what: str) -> CollageError:
    return CollageError(f"the .clg file's {what} is damaged")


def inflate(packed: bytes, limit: int, what: str) -> bytes:
    """1 to `limit` bytes out of zlib."""
    inflater = zlib.decompressobj()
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
