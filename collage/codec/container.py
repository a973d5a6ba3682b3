"""The .clg container, versions 1 and 2. docs/format.md describes it. Nothing here needs torch or NumPy."""

import io
import math
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import IO, NamedTuple

from collage.errors import CollageError
from collage.images.extent import Box, check_size
from collage.images.geo import Georeference
from collage.plugin import MAGIC

VERSION = 2
BLOCK = 32  # the sides of what the model codes are multiples of this
SECTION = 1024
OVERLAP = 16
MAX_NOTCH = 4095
MAX_METADATA = 2**22
MIN_SECTION_BYTES = 8  # its check, and one word of the range coder

_HEADER = struct.Struct("<4sBBII8sH3b")
_WORD = struct.Struct("<I")
_ENTRY = struct.Struct("<II")  # of the index: a chunk's length and its CRC-32
_GREY, _PROFILE, _PLACE, _ALPHA = 1, 2, 4, 8
_KNOWN_FLAGS = {1: _GREY | _PROFILE, 2: _GREY | _PROFILE | _PLACE | _ALPHA}
_MISMATCH = "the .clg file is truncated or damaged: its checksum does not match"

Turn = tuple[int, int, int]  # a rotation vector away from the standard colour axes, in units of 1/128 radian


@dataclass(frozen=True)
class Header:
    width: int
    height: int
    grey: bool
    model: bytes
    notch: int
    turn: Turn
    profile: bytes = b""
    place: Georeference | None = None
    alpha: bool = False

    @property
    def mode(self) -> str:
        return ("L" if self.grey else "RGB") + "A" * self.alpha


class Chunk(NamedTuple):
    start: int
    length: int
    check: int | None


def _spans(length: int) -> list[tuple[int, int]]:
    if length <= SECTION:
        return [(0, length)]
    count = math.ceil((length - OVERLAP) / (SECTION - OVERLAP))
    size = BLOCK * math.ceil((length + OVERLAP * (count - 1)) / (count * BLOCK))
    return [(start, min(size, length - start)) for start in range(0, length - OVERLAP, size - OVERLAP)]


def sections(width: int, height: int) -> list[Box]:
    """The overlapping boxes that are coded on their own, in row-major order."""
    return [Box(left, top, across, down) for top, down in _spans(height) for left, across in _spans(width)]


def write(header: Header, payloads: Sequence[bytes], alphas: Sequence[bytes] = ()) -> bytes:
    """In version 1 where that is enough, since it is shorter and every release reads it."""
    flags = _GREY * header.grey + _PROFILE * bool(header.profile) + _PLACE * bool(header.place) + _ALPHA * header.alpha
    version = 1 if len(payloads) == 1 and flags <= _KNOWN_FLAGS[1] else 2
    metadata = (header.profile, header.place.to_bytes() if header.place else b"")
    chunks = [*(zlib.compress(part, 9) for part in metadata if part), *payloads, *alphas]
    body = _HEADER.pack(MAGIC, version, flags, header.width, header.height, header.model, header.notch, *header.turn)
    if version == 1:
        return _sealed(body + b"".join(_WORD.pack(len(chunk)) + chunk for chunk in chunks))
    index = b"".join(_ENTRY.pack(len(chunk), zlib.crc32(chunk)) for chunk in chunks)
    return _sealed(b"".join([_sealed(body + index), *chunks]))


def _sealed(body: bytes) -> bytes:
    return body + _WORD.pack(zlib.crc32(body))


class ClgFile:
    """A file whose header and structure have been checked. Its sections are read when they are asked for.

    whole: also check the checksum of the entire file, which reads all of it.
    Nothing larger than the file, or than its metadata's limit, is ever allocated.
    """

    def __init__(self, source: bytes | IO[bytes], *, whole: bool = True) -> None:
        self._file = io.BytesIO(source) if isinstance(source, bytes) else source
        self.length = self._file.seek(0, io.SEEK_END)
        self._file.seek(0)
        start = self._file.read(5)
        if not start.startswith(MAGIC):
            raise CollageError("the .clg file is truncated" if start and MAGIC.startswith(start) else "not a .clg file")
        if start[4:] > bytes([VERSION]):
            newer = f"the .clg file has version {start[4]} and this release reads up to {VERSION}"
            raise CollageError(f"{newer}: upgrade neural-collages")
        _, self.version, flags, width, height, model, notch, x, y, z = _HEADER.unpack(self._read(0, _HEADER.size))
        if whole:
            self.check_whole()
        if flags > _KNOWN_FLAGS.get(self.version, -1) or notch > MAX_NOTCH or (flags & _GREY and (x or y or z)):
            raise CollageError("the .clg file's header is damaged")
        check_size(width, height)
        self.boxes = sections(width, height)
        count = (flags & (_PROFILE | _PLACE)).bit_count() + len(self.boxes) * (2 if flags & _ALPHA else 1)
        chunks = self._walk(count) if self.version == 1 else self._index(count)
        if spare := self.length - _WORD.size - chunks[-1].start - chunks[-1].length:
            raise CollageError(
                f"the .clg file has {spare} bytes too many" if spare > 0 else "the .clg file is truncated"
            )
        profile = self._metadata(chunks.pop(0), "colour profile") if flags & _PROFILE else b""
        tags = self._metadata(chunks.pop(0), "georeferencing") if flags & _PLACE else b"{}"
        place = Georeference.from_bytes((width, height), tags)
        self.header = Header(
            width, height, bool(flags & _GREY), model, notch, (x, y, z), profile, place, bool(flags & _ALPHA)
        )
        self._payloads, self._alphas = chunks[: len(self.boxes)], chunks[len(self.boxes) :]
        if any(chunk.length < MIN_SECTION_BYTES or chunk.length % 4 for chunk in self._payloads):
            raise CollageError("the .clg file has a section of an impossible length")

    def payload(self, section: int) -> bytes:
        return self._chunk(self._payloads[section])

    def alpha(self, section: int) -> bytes:
        return self._chunk(self._alphas[section])

    def check_whole(self) -> None:
        check, end = 0, self.length - _WORD.size
        for start in range(0, end, 2**22):
            check = zlib.crc32(self._read(start, min(2**22, end - start)), check)
        if self._file.read(_WORD.size) != _WORD.pack(check):
            raise CollageError(_MISMATCH)

    def _read(self, start: int, length: int) -> bytes:
        self._file.seek(start)
        if start + length > self.length - _WORD.size or len(data := self._file.read(length)) < length:
            raise CollageError("the .clg file is truncated")
        return data

    def _walk(self, count: int) -> list[Chunk]:
        """Version 1 has no index: each chunk follows its own length."""
        chunks, start = [], _HEADER.size
        for _ in range(count):
            (length,) = _WORD.unpack(self._read(start, _WORD.size))
            chunks.append(Chunk(start + _WORD.size, length, None))
            start += _WORD.size + length
        return chunks

    def _index(self, count: int) -> list[Chunk]:
        head = self._read(0, _HEADER.size + count * _ENTRY.size + _WORD.size)
        if head != _sealed(head[: -_WORD.size]):
            raise CollageError(_MISMATCH)
        chunks, start = [], len(head)
        for length, check in _ENTRY.iter_unpack(head[_HEADER.size : -_WORD.size]):
            chunks.append(Chunk(start, length, check))
            start += length
        return chunks

    def _chunk(self, chunk: Chunk) -> bytes:
        data = self._read(chunk.start, chunk.length)
        if chunk.check not in (None, zlib.crc32(data)):
            raise CollageError(_MISMATCH)
        return data

    def _metadata(self, chunk: Chunk, what: str) -> bytes:
        return inflate(self._chunk(chunk), MAX_METADATA, what)


def inflate(packed: bytes, limit: int, what: str) -> bytes:
    """1 to `limit` bytes out of zlib."""
    inflater = zlib.decompressobj()
    try:
        data = inflater.decompress(packed, limit + 1)
    except zlib.error:
        data = b""
    if not (0 < len(data) <= limit and inflater.eof):
        raise CollageError(f"the .clg file's {what} is damaged")
    return data
