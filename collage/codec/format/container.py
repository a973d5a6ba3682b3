"""The .clg container. Version 3 is written, and versions 1 to 3 are read. Nothing here needs NumPy."""

import io
import struct
import threading
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from tempfile import SpooledTemporaryFile
from typing import IO, NamedTuple

from collage.arrays.extent import Box, check_size
from collage.codec.format import description, packing
from collage.codec.format.header import MAX_STEP_INDEX, Header, Perceptual
from collage.codec.format.sections import picture_sections, raster_sections
from collage.support.errors import CollageError

MAGIC = b"\x89CLG"
VERSION = 3
MAX_METADATA = 2**22
MIN_SECTION_BYTES = 8  # its check, and one word of the range coder

_HEADER = struct.Struct("<4sBBII8sH3b")
_PERCEPTUAL = struct.Struct("<3b")
_WORD = struct.Struct("<I")
_ENTRY = struct.Struct("<II")  # of the index: a chunk's length and its CRC-32
_GREY, _PROFILE, _PLACE, _ALPHA, _TUNED, _EXIF, _XMP, _RASTER = (1 << bit for bit in range(8))
_METADATA = {
    _PROFILE: "ICC profile",
    _PLACE: "georeferencing",
    _EXIF: "EXIF",
    _XMP: "XMP",
    _RASTER: "description",
}
_KNOWN_FLAGS = {1: 3, 2: 15, 3: 255}
_MISMATCH = "the .clg file is truncated or damaged: its checksum does not match"
_TRUNCATED = "the .clg file is truncated"
_PIECE = 2**22  # bytes that are handled at once


class Chunk(NamedTuple):
    start: int
    length: int
    check: int | None


def metadata_chunks(header: Header) -> dict[int, bytes]:
    """By their flags."""
    place = description.place_to_bytes(header.place) if header.place else b""
    raster = description.description_to_bytes(header.raster) if header.raster else b""
    parts = dict(
        zip(_METADATA, (header.profile, place, header.exif, header.xmp, raster), strict=True)
    )
    for flag, part in parts.items():
        if len(part) > MAX_METADATA:
            raise CollageError(
                f"the image's {_METADATA[flag]} is over the format's limit of {MAX_METADATA:,} bytes"
            )
    return {flag: packing.deflate(part) for flag, part in parts.items() if part}


def sections(header: Header) -> list[Box]:
    size = header.width, header.height
    return raster_sections(*size, header.bands) if header.raster else picture_sections(*size)


def write(header: Header, chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The file, piece by piece. chunks: all but the metadata. They wait on disk until their index is known."""
    metadata = metadata_chunks(header)
    flags = (
        sum(metadata)
        + _GREY * header.grey
        + _ALPHA * header.alpha
        + _TUNED * bool(header.perceptual)
    )
    size = header.width, header.height
    head = _HEADER.pack(
        MAGIC, VERSION, flags, *size, header.model, header.step_index, *header.rotation
    )
    head += _PERCEPTUAL.pack(*header.perceptual) if header.perceptual else b""
    head += b"".join(_WORD.pack(len(chunk)) + chunk for chunk in metadata.values())
    with SpooledTemporaryFile(4 * _PIECE) as spool:
        index = [(spool.write(chunk), zlib.crc32(chunk)) for chunk in chunks]
        if len(sections(header)) > 1:
            head += b"".join(_ENTRY.pack(*entry) for entry in index)
            head += _WORD.pack(zlib.crc32(head))
        else:
            head += b"".join(_WORD.pack(length) for length, _ in index[:-1])
        spool.seek(check := 0)
        for piece in chain([head], iter(partial(spool.read, _PIECE), b"")):
            check = zlib.crc32(piece, check)
            yield piece
    yield _WORD.pack(check)


class ClgFile:
    """A file whose header and structure have been checked. Any thread may ask for its sections, which are read then.

    whole: also check the checksum of the entire file, which reads all of it.
    Nothing larger than the file, or than its metadata's limit, is ever allocated.
    """

    def __init__(self, source: bytes | IO[bytes], *, whole: bool = True) -> None:
        self._file, self._reading = (
            io.BytesIO(source) if isinstance(source, bytes) else source,
            threading.Lock(),
        )
        self.length = self._file.seek(0, io.SEEK_END)
        self._check_start()
        _, self.version, flags, width, height, model, step, x, y, z = _HEADER.unpack(
            self._read(0, _HEADER.size)
        )
        if whole:
            self.check_whole()
        tuned = self._read(_HEADER.size, _PERCEPTUAL.size) if flags & _TUNED else b""
        perceptual = Perceptual(*_PERCEPTUAL.unpack(tuned)) if tuned else None
        known = flags <= _KNOWN_FLAGS.get(self.version, -1) and (
            not perceptual or perceptual.is_valid
        )
        if not known or step > MAX_STEP_INDEX or (flags & _GREY and (x or y or z)):
            raise packing.damaged("header")
        check_size(width, height)
        self.header = Header(
            width, height, bool(flags & _GREY), model, step, (x, y, z), alpha=bool(flags & _ALPHA)
        )
        self.header = replace(self.header, perceptual=perceptual)
        self._find_chunks(_HEADER.size + len(tuned), [flag for flag in _METADATA if flag & flags])

    def _find_chunks(self, start: int, kinds: list[int]) -> None:
        """Version 3 has its metadata first, since a raster's sections follow from its description."""
        metadata = self._walk(start, len(kinds)) if self.version > 2 else []
        if metadata:
            self._read_metadata(kinds, metadata)
            start = metadata[-1].start + metadata[-1].length
        self.boxes, early = sections(self.header), len(kinds) - len(metadata)
        alphas = self.header.alpha and not self.header.raster
        chunks = self._chunks(start, early + len(self.boxes) * (1 + alphas))
        if early:
            self._read_metadata(kinds, chunks[:early])
        self._payloads, self._alphas = (
            chunks[early:][: len(self.boxes)],
            chunks[early + len(self.boxes) :],
        )
        words = not self.header.raster
        if any(
            chunk.length < MIN_SECTION_BYTES or (words and chunk.length % 4)
            for chunk in self._payloads
        ):
            raise CollageError("the .clg file has a section of an impossible length")

    def _read_metadata(self, kinds: list[int], chunks: list[Chunk]) -> None:
        found = {
            flag: packing.inflate(
                self._chunk(chunk), MAX_METADATA, _METADATA[flag], primed=self.version > 2
            )
            for flag, chunk in zip(kinds, chunks, strict=True)
        }
        header, size = self.header, (self.header.width, self.header.height)
        profile, exif, xmp = (found.get(flag, b"") for flag in (_PROFILE, _EXIF, _XMP))
        if _PLACE in found and self.version == 2:
            header = replace(header, early_tags=description.early_tags(found[_PLACE]))
        elif _PLACE in found:
            header = replace(header, place=description.place_from_bytes(size, found[_PLACE]))
        if _RASTER in found:
            shared = {"georeference": header.place, "profile": profile, "exif": exif, "xmp": xmp}
            header = replace(
                header, raster=description.description_from_bytes(size, found[_RASTER], **shared)
            )
            if header.raster and header.grey != header.raster.layout.shows_grey:
                raise packing.damaged("header")
        self.header = replace(header, profile=profile, exif=exif, xmp=xmp)

    def payload(self, section: int) -> bytes:
        return self._chunk(self._payloads[section])

    def alpha(self, section: int) -> bytes:
        return self._chunk(self._alphas[section])

    def check_whole(self) -> None:
        check, end = 0, self.length - _WORD.size
        for start in range(0, end, _PIECE):
            check = zlib.crc32(self._read(start, min(_PIECE, end - start)), check)
        if self._bytes(end, _WORD.size) != _WORD.pack(check):
            raise CollageError(_MISMATCH)

    def _check_start(self) -> None:
        start = self._bytes(0, 5)
        if not start.startswith(MAGIC):
            raise CollageError(
                _TRUNCATED if start and MAGIC.startswith(start) else "not a .clg file"
            )
        if start[4:] > bytes([VERSION]):
            newer = f"the .clg file has version {start[4]} and this release reads up to {VERSION}"
            raise CollageError(f"{newer}: upgrade neural-collages")

    def _bytes(self, start: int, length: int) -> bytes:
        with self._reading:
            self._file.seek(start)
            return self._file.read(length)

    def _read(self, start: int, length: int) -> bytes:
        if (
            start + length > self.length - _WORD.size
            or len(data := self._bytes(start, length)) < length
        ):
            raise CollageError(_TRUNCATED)
        return data

    def _chunks(self, start: int, count: int) -> list[Chunk]:
        if self.version == 1:
            chunks = self._walk(start, count)
        elif self.version == 2 or len(self.boxes) > 1:
            chunks = self._index(start, count)
        else:
            chunks = self._lengths(start, count)
        if spare := self.length - _WORD.size - chunks[-1].start - chunks[-1].length:
            raise CollageError(
                f"the .clg file has {spare} bytes too many" if spare > 0 else _TRUNCATED
            )
        return chunks

    def _walk(self, start: int, count: int) -> list[Chunk]:
        """Each chunk follows its own length."""
        chunks = []
        for _ in range(count):
            (length,) = _WORD.unpack(self._read(start, _WORD.size))
            chunks.append(Chunk(start + _WORD.size, length, None))
            start += _WORD.size + length
        return chunks

    def _index(self, start: int, count: int) -> list[Chunk]:
        head = self._read(0, start + count * _ENTRY.size + _WORD.size)
        if head[-_WORD.size :] != _WORD.pack(zlib.crc32(head[: -_WORD.size])):
            raise CollageError(_MISMATCH)
        return _in_a_row(len(head), _ENTRY.iter_unpack(head[start : -_WORD.size]))

    def _lengths(self, start: int, count: int) -> list[Chunk]:
        """A file of one section is always read whole, so its last checksum is enough. The last chunk is the rest."""
        self.check_whole()
        lengths = [
            length for (length,) in _WORD.iter_unpack(self._read(start, (count - 1) * _WORD.size))
        ]
        start += len(lengths) * _WORD.size
        lengths.append(max(self.length - _WORD.size - start - sum(lengths), 0))
        return _in_a_row(start, ((length, None) for length in lengths))

    def _chunk(self, chunk: Chunk) -> bytes:
        data = self._read(chunk.start, chunk.length)
        if chunk.check not in (None, zlib.crc32(data)):
            raise CollageError(_MISMATCH)
        return data


def _in_a_row(start: int, entries: Iterable[tuple[int, int | None]]) -> list[Chunk]:
    return [Chunk((start := start + length) - length, length, check) for length, check in entries]
