"""The .clg container, version 1. docs/format.md describes it."""

import math
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

from collage.bits import Reader
from collage.codec.colour import Turn
from collage.codec.model import BLOCK, MAX_NOTCH
from collage.errors import CollageError
from collage.images import MAX_PIXELS
from collage.plugin import MAGIC

VERSION = 1
SECTION = 1024
OVERLAP = 16
MAX_SIDE = 2**20
MAX_PROFILE = 2**22
MIN_SECTION_BYTES = 8  # its check, and one word of the range coder

_HEADER = struct.Struct("<4sBBII8sH3b")
_WORD = struct.Struct("<I")
_GREY, _PROFILE = 1, 2

Box = tuple[int, int, int, int]  # left, top, width, height


@dataclass(frozen=True)
class Header:
    width: int
    height: int
    grey: bool
    model: bytes
    notch: int
    turn: Turn
    profile: bytes = b""


def check_size(width: int, height: int) -> None:
    if not (0 < width <= MAX_SIDE and 0 < height <= MAX_SIDE and width * height <= MAX_PIXELS):
        limits = f"1 to {MAX_SIDE:,} px a side and {MAX_PIXELS:,} pixels in all"
        raise CollageError(f"an image of {width}×{height} px is outside the limits of {limits}")


def _spans(length: int) -> list[tuple[int, int]]:
    if length <= SECTION:
        return [(0, length)]
    count = math.ceil((length - OVERLAP) / (SECTION - OVERLAP))
    size = BLOCK * math.ceil((length + OVERLAP * (count - 1)) / (count * BLOCK))
    return [(start, min(size, length - start)) for start in range(0, length - OVERLAP, size - OVERLAP)]


def sections(width: int, height: int) -> list[Box]:
    """The overlapping boxes that are coded on their own, in row-major order."""
    return [(left, top, across, down) for top, down in _spans(height) for left, across in _spans(width)]


def write(header: Header, payloads: Sequence[bytes]) -> bytes:
    flags = _GREY * header.grey + _PROFILE * bool(header.profile)
    fields = (header.width, header.height, header.model, header.notch, *header.turn)
    chunks = [zlib.compress(header.profile, 9), *payloads] if header.profile else payloads
    body = _HEADER.pack(MAGIC, VERSION, flags, *fields) + b"".join(_WORD.pack(len(chunk)) + chunk for chunk in chunks)
    return body + _WORD.pack(zlib.crc32(body))


def read(data: bytes) -> tuple[Header, list[bytes]]:
    """The header and each section's bytes. Nothing larger than the file, or an ICC profile, is allocated."""
    if not isinstance(data, bytes | bytearray | memoryview):
        raise CollageError(f"expected the bytes of a .clg file, not {type(data).__name__}")
    data = bytes(data)
    if not data.startswith(MAGIC):
        raise CollageError("the .clg file is truncated" if data and MAGIC.startswith(data) else "not a .clg file")
    if data[4:5] > bytes([VERSION]):
        raise CollageError(
            f"the .clg file has version {data[4]} and this release reads {VERSION}: upgrade neural-collages"
        )
    reader = Reader(data[:-4], "the .clg file")
    _, version, flags, width, height, model, notch, x, y, z = reader.fields(_HEADER)
    if data[-4:] != _WORD.pack(zlib.crc32(reader.data)):
        raise CollageError("the .clg file is truncated or damaged: its checksum does not match")
    if version < 1 or flags > _GREY + _PROFILE or notch > MAX_NOTCH or (flags & _GREY and (x or y or z)):
        raise CollageError("the .clg file's header is damaged")
    check_size(width, height)
    profile = _inflate(reader.take(*reader.fields(_WORD))) if flags & _PROFILE else b""
    payloads = [reader.take(*reader.fields(_WORD)) for _ in sections(width, height)]
    reader.finish()
    if any(len(payload) < MIN_SECTION_BYTES or len(payload) % 4 for payload in payloads):
        raise CollageError("the .clg file has a section of an impossible length")
    return Header(width, height, bool(flags & _GREY), model, notch, (x, y, z), profile), payloads


def _inflate(packed: bytes) -> bytes:
    inflater = zlib.decompressobj()
    try:
        profile = inflater.decompress(packed, MAX_PROFILE + 1)
    except zlib.error:
        profile = b""
    if not profile or not inflater.eof:
        raise CollageError("the .clg file's colour profile is damaged")
    return profile
