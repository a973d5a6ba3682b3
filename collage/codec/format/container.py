"""The frame of a .clg file: its header, metadata, index and checksums. It needs no NumPy."""

import enum
import io
import struct
import tempfile
import threading
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import IO, TYPE_CHECKING, NamedTuple

from collage.arrays.extent import Box
from collage.codec.format import description, packing, quality
from collage.codec.format.header import MAX_STEP_INDEX, Header, Perceptual, picture_mode
from collage.codec.format.sections import SECTION_SIDES, picture_sections, raster_sections
from collage.images.layout import Layout, labelled_bands, labels_of_mode
from collage.support.errors import CollageError
from collage.support.remote import RemoteFile, Span

if TYPE_CHECKING:
    from collage.codec.format.entropy import SymbolReader

MAGIC = b"\x89CLG"
VERSION = 4
MAX_METADATA = 2**22  # bytes of each kind, unpacked
MIN_SECTION_BYTES = 8  # its checksum, and one word of the range coder

# The magic, version, low byte of the flags, width, height, model, step index and rotation.
FIXED_HEADER = struct.Struct("<4sBBII8sH3b")
WORD = struct.Struct("<I")
_PERCEPTUAL = struct.Struct("<3b")
_INDEX_ENTRY = struct.Struct("<II")  # a chunk's length and its CRC-32
_PIECE_BYTES = 2**22  # that are handled at once

_MISMATCH = "the .clg file is truncated or damaged: its checksum does not match"
_TRUNCATED = "the .clg file is truncated"


class Flag(enum.IntFlag):
    """The bits of the header's two bytes of flags. The highest three are free."""

    GREY = 1
    PROFILE = 2
    GEOREFERENCE = 4
    ALPHA = 8
    PERCEPTUAL = 16
    EXIF = 32
    XMP = 64
    RASTER = 128
    TAGS = 256
    MADE_FOR_BPP = 512
    STRIPPED = 1024
    HALF_SECTIONS = 2048  # Each of these two divides the side of the sections.
    QUARTER_SECTIONS = 4096


# The flags that announce a chunk of metadata, in the order of those chunks, with their names.
METADATA = {
    Flag.PROFILE: "ICC profile",
    Flag.GEOREFERENCE: "georeferencing",
    Flag.EXIF: "EXIF",
    Flag.XMP: "XMP",
    Flag.RASTER: "description",
    Flag.TAGS: "tags",
}


class Chunk(NamedTuple):
    """Where a part of a file lies, and its CRC-32 if it has one of its own."""

    start: int
    length: int
    checksum: int | None

    @property
    def end(self) -> int:
        """The first byte after it."""
        return self.start + self.length


def sections(header: Header) -> list[Box]:
    """Return the rectangles that an image is coded in, in the order of the file."""
    layout = header.layout
    if header.is_raster:
        return raster_sections(*layout.size, len(layout.bands), header.section)
    return picture_sections(*layout.size, header.section)


def pack_metadata(header: Header) -> dict[Flag, bytes]:
    """Return the chunks of metadata, or raise a `CollageError` if one is too large."""
    layout = header.layout
    parts = {Flag.PROFILE: layout.profile, Flag.EXIF: layout.exif, Flag.XMP: layout.xmp}
    if layout.georeference:
        parts[Flag.GEOREFERENCE] = description.place_to_bytes(layout.georeference)
    if header.coding:
        parts[Flag.RASTER] = description.description_to_bytes(layout, header.coding)
    elif layout.tags:
        parts[Flag.TAGS] = description.tags_to_bytes(layout.tags)
    for flag, part in parts.items():
        if len(part) > MAX_METADATA:
            raise CollageError(
                f"the image's {METADATA[flag]} is over the format's limit of {MAX_METADATA:,} bytes"
            )
    return {flag: packing.deflate(parts[flag]) for flag in METADATA if parts.get(flag)}


def _pack_header(header: Header) -> bytes:
    """Return all that comes before the index."""
    metadata = pack_metadata(header)
    properties = {
        Flag.GREY: header.layout.shows_grey,
        Flag.ALPHA: header.transparent,
        Flag.PERCEPTUAL: header.perceptual is not None,
        Flag.MADE_FOR_BPP: header.made_for_bpp,
        Flag.STRIPPED: header.stripped,
    }
    # The keys of `metadata` are flags too.
    flags = sum(metadata) + sum(flag for flag, is_set in properties.items() if is_set)
    # The two section flags form a 2-bit number, which is an index into `SECTION_SIDES`.
    flags += Flag.HALF_SECTIONS * SECTION_SIDES.index(header.section)
    high_flags, low_flags = divmod(flags, 256)
    fields = (*header.layout.size, header.model, header.step_index, *header.rotation)
    data = FIXED_HEADER.pack(MAGIC, VERSION, low_flags, *fields) + bytes([high_flags])
    if header.perceptual:
        data += _PERCEPTUAL.pack(*header.perceptual)
    for chunk in metadata.values():
        data += WORD.pack(len(chunk)) + chunk
    return data


def write(header: Header, chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Yield a file piece by piece.

    Args:
        header: Its header.
        chunks: Each section, and then for a picture with alpha each section's alpha. They wait in
            a scratch file until their index is known.
    """
    head = _pack_header(header)
    with tempfile.SpooledTemporaryFile(4 * _PIECE_BYTES) as spool:
        index = []
        for chunk in chunks:
            _spool(spool, chunk)
            index.append((len(chunk), zlib.crc32(chunk)))
        if len(sections(header)) > 1:
            head += b"".join(_INDEX_ENTRY.pack(*entry) for entry in index)
            head += WORD.pack(zlib.crc32(head))
        else:
            head += b"".join(WORD.pack(length) for length, _ in index[:-1])
        yield head

        checksum = zlib.crc32(head)
        spool.seek(0)
        while piece := spool.read(_PIECE_BYTES):
            checksum = zlib.crc32(piece, checksum)
            yield piece
    yield WORD.pack(checksum)


def _spool(spool: IO[bytes], chunk: bytes) -> None:
    try:
        spool.write(chunk)
        spool.flush()
    except OSError as error:
        where = f"a scratch file in {tempfile.gettempdir()}"
        raise CollageError(f"cannot write {where}: {error.strerror}") from error


def version_of(start: bytes) -> int:
    """Return the version of a file that starts with these bytes.

    Raises:
        CollageError: If it is no .clg file, or one of a later release.
    """
    if len(start) <= len(MAGIC) and start and MAGIC.startswith(start):
        raise CollageError(_TRUNCATED)
    if not start.startswith(MAGIC):
        raise CollageError("not a .clg file")
    version = start[len(MAGIC)]
    if version > VERSION:
        raise CollageError(
            f"the .clg file has version {version} and this release reads up to {VERSION}: "
            "upgrade neural-collages"
        )
    return version


class ClgFile:
    """A file of the current version, whose header and structure have been checked.

    Sections are read when they are asked for, which any thread may do. Nothing larger than the
    file, or than the limit on its metadata, is ever allocated. `collage.codec.opening` opens files
    of any version.

    Args:
        source: The file's content, or the open file.
        whole: Whether to `check_complete` at once. Otherwise a section that has a checksum of its
            own, and is damaged or missing, fails only when it is asked for.
        strict: If false, a file opens whatever its length, and even if nothing vouches for its
            header. That is only for finding out where it is damaged.

    Attributes:
        length: The size of the file in bytes.
        header: What it says about its image.
        boxes: The rectangle of each section.
    """

    # The readers of older versions, in `legacy/container.py`, override these.
    version = VERSION
    known_flags = sum(Flag)

    def __init__(self, source: bytes | IO[bytes], *, whole: bool = True, strict: bool = True):
        self._file = io.BytesIO(source) if isinstance(source, bytes) else source
        self._lock = threading.Lock()
        self._strict = strict
        self.length = self._file.seek(0, io.SEEK_END)
        if version_of(self._read_unchecked(0, len(MAGIC) + 1)) != self.version:
            raise packing.damaged("header")
        self._read(0, FIXED_HEADER.size)  # raises if the file is too short for a header
        # A remote file is checked last, once it is known whether its sections have checksums.
        is_remote = isinstance(self._file, RemoteFile)
        if whole and not is_remote:
            self.check_whole()

        self.header, flags, position = self._read_header()
        chunks = self._read_directory(position, [flag for flag in METADATA if flag & flags])
        self.boxes = sections(self.header)
        self._payloads = chunks[: len(self.boxes)]
        self._alphas = chunks[len(self.boxes) :]
        self._end = chunks[-1].end + WORD.size
        if strict:
            self._check_lengths(may_be_cut=self.has_section_checksums and not whole)
        if whole and is_remote:
            self.check_complete()

    @property
    def layout(self) -> Layout:
        """The size, the type and the metadata of the image."""
        return self.header.layout

    @property
    def is_georeferenced(self) -> bool:
        """Whether the image has a place on the Earth."""
        return self.header.layout.georeference is not None

    @property
    def quality(self) -> float:
        """The quality that the step stands for."""
        return quality.quality_of(self.header.step_index, quality.SCALES[self.header.tune])

    @property
    def has_section_checksums(self) -> bool:
        """Whether damage can be traced to a section."""
        return self._payloads[0].checksum is not None

    @property
    def symbol_reader(self) -> "type[SymbolReader]":
        """The class that reads the streams of its sections."""
        from collage.codec.format.entropy import SymbolReader

        return SymbolReader

    def payload(self, section: int) -> bytes:
        """Return the bytes of a section, after checking their checksum if they have one."""
        return self._read_chunk(self._payloads[section])

    def alpha(self, section: int) -> bytes:
        """Return the packed alpha of a picture's section."""
        return self._read_chunk(self._alphas[section])

    def check_section(self, section: int) -> None:
        """Raise a `CollageError` if a section is missing or fails a checksum of its own."""
        self.payload(section)
        if self._alphas:
            self.alpha(section)

    def expect(self, sections: Sequence[int]) -> None:
        """Announce the sections that will be read next, to save a remote file requests."""
        if isinstance(self._file, RemoteFile):
            chunks = [self._payloads[index] for index in sections]
            if self._alphas:
                chunks += [self._alphas[index] for index in sections]
            with self._lock:
                self._file.expect(Span(chunk.start, chunk.end) for chunk in chunks)

    def check_complete(self) -> None:
        """Raise a `CollageError` if the file has the wrong length or fails its last checksum.

        That checksum is skipped for a remote file whose sections have their own, since checking it
        would download the file twice.
        """
        self._check_lengths(may_be_cut=False)
        if not (isinstance(self._file, RemoteFile) and self.has_section_checksums):
            self.check_whole()

    def check_whole(self) -> None:
        """Raise a `CollageError` unless the last checksum matches the whole file."""
        end = self.length - WORD.size
        checksum = 0
        for start in range(0, end, _PIECE_BYTES):
            checksum = zlib.crc32(self._read(start, min(_PIECE_BYTES, end - start)), checksum)
        if self._read_unchecked(end, WORD.size) != WORD.pack(checksum):
            raise CollageError(_MISMATCH)

    def _read_flags(self, low_byte: int) -> tuple[int, int]:
        """Return all the flags, and the position after them."""
        (high_byte,) = self._read(FIXED_HEADER.size, 1)
        return 256 * high_byte + low_byte, FIXED_HEADER.size + 1

    def _read_header(self) -> tuple[Header, int, int]:
        """Return the header without its metadata, the flags, and the position after both."""
        fields = FIXED_HEADER.unpack(self._read(0, FIXED_HEADER.size))
        _, _, low_flags, width, height, model, step_index, x, y, z = fields
        flags, position = self._read_flags(low_flags)
        perceptual = None
        if flags & Flag.PERCEPTUAL:
            perceptual = Perceptual(*_PERCEPTUAL.unpack(self._read(position, _PERCEPTUAL.size)))
            position += _PERCEPTUAL.size

        grey = bool(flags & Flag.GREY)
        transparent = bool(flags & Flag.ALPHA)
        if flags > self.known_flags or step_index > MAX_STEP_INDEX:
            raise packing.damaged("header")
        if (perceptual and not perceptual.is_valid) or (grey and any((x, y, z))):
            raise packing.damaged("header")
        bands = labelled_bands(labels_of_mode(picture_mode(grey, transparent)))
        header = Header(
            Layout(width, height, "uint8", bands),
            model,
            step_index,
            transparent,
            rotation=(x, y, z),
            perceptual=perceptual,
            made_for_bpp=bool(flags & Flag.MADE_FOR_BPP),
            stripped=bool(flags & Flag.STRIPPED),
            section=SECTION_SIDES[flags // Flag.HALF_SECTIONS % len(SECTION_SIDES)],
        )
        return header, flags, position

    def _read_directory(self, position: int, kinds: list[Flag]) -> list[Chunk]:
        """Add the metadata to the header, and return the chunks of the sections and their alpha.

        The metadata comes first, since a raster's sections follow from its description.
        """
        metadata = self._length_prefixed_chunks(position, len(kinds))
        contents = {
            kind: packing.inflate(
                self._read_chunk(chunk), MAX_METADATA, METADATA[kind], primed=True
            )
            for kind, chunk in zip(kinds, metadata, strict=True)
        }
        self.header = _with_metadata(self.header, contents)
        if metadata:
            position = metadata[-1].end
        if len(sections(self.header)) > 1:
            return self._indexed_chunks(position, self._count_chunks())
        return self._chunks_of_single_section(position, self._count_chunks())

    def _count_chunks(self) -> int:
        count = len(sections(self.header))
        has_alpha_chunks = self.header.transparent and not self.header.is_raster
        return 2 * count if has_alpha_chunks else count

    def _length_prefixed_chunks(self, position: int, count: int) -> list[Chunk]:
        chunks = []
        for _ in range(count):
            (length,) = WORD.unpack(self._read(position, WORD.size))
            chunks.append(Chunk(position + WORD.size, length, None))
            position = chunks[-1].end
        return chunks

    def _indexed_chunks(self, position: int, count: int) -> list[Chunk]:
        index_end = position + count * _INDEX_ENTRY.size
        head = self._read(0, index_end)
        if self._read(index_end, WORD.size) != WORD.pack(zlib.crc32(head)):
            raise CollageError(_MISMATCH)
        return _back_to_back(index_end + WORD.size, _INDEX_ENTRY.iter_unpack(head[position:]))

    def _chunks_of_single_section(self, position: int, count: int) -> list[Chunk]:
        """Return the chunks of a file with one section, whose index has no checksums.

        Such a file is always read whole, so its last checksum is enough. The last chunk's length is
        not stored, since it takes the rest of the file.
        """
        if self._strict:
            self.check_whole()
        words = self._read(position, (count - 1) * WORD.size)
        lengths = [length for (length,) in WORD.iter_unpack(words)]
        start = position + len(words)
        remainder = self.length - WORD.size - start - sum(lengths)
        lengths.append(max(remainder, 0))
        return _back_to_back(start, [(length, None) for length in lengths])

    def _check_lengths(self, may_be_cut: bool) -> None:
        spare = self.length - self._end
        if spare < 0 and not may_be_cut:
            raise CollageError(_TRUNCATED)
        if spare > 0:
            raise CollageError(f"the .clg file has {spare} bytes too many")
        for chunk in self._payloads:
            # A picture's section is one stream of 32-bit words.
            is_ragged = not self.header.is_raster and chunk.length % WORD.size != 0
            if chunk.length < MIN_SECTION_BYTES or is_ragged:
                raise CollageError("the .clg file has a section of an impossible length")

    def _read_unchecked(self, start: int, length: int) -> bytes:
        with self._lock:
            self._file.seek(start)
            return self._file.read(length)

    def _read(self, start: int, length: int) -> bytes:
        """Read bytes that have to lie before the last checksum."""
        if start + length > self.length - WORD.size:
            raise CollageError(_TRUNCATED)
        data = self._read_unchecked(start, length)
        if len(data) < length:
            raise CollageError(_TRUNCATED)
        return data

    def _read_chunk(self, chunk: Chunk) -> bytes:
        if chunk.checksum is None:
            return self._read(chunk.start, chunk.length)
        if chunk.end > self.length:
            raise CollageError(_TRUNCATED)
        data = self._read_unchecked(chunk.start, chunk.length)
        if chunk.checksum != zlib.crc32(data):
            raise CollageError(_MISMATCH)
        return data


def _with_metadata(header: Header, contents: dict[Flag, bytes]) -> Header:
    layout = replace(
        header.layout,
        profile=contents.get(Flag.PROFILE, b""),
        exif=contents.get(Flag.EXIF, b""),
        xmp=contents.get(Flag.XMP, b""),
    )
    if Flag.GEOREFERENCE in contents:
        place = description.place_from_bytes(layout.size, contents[Flag.GEOREFERENCE])
        layout = replace(layout, georeference=place)
    if Flag.TAGS in contents:
        layout = replace(layout, tags=description.tags_from_bytes(contents[Flag.TAGS]))
    if Flag.RASTER not in contents:
        return replace(header, layout=layout)
    described, coding = description.description_from_bytes(layout, contents[Flag.RASTER])
    if described.shows_grey != layout.shows_grey:
        raise packing.damaged("header")
    return replace(header, layout=described, coding=coding)


def _back_to_back(start: int, entries: Iterable[tuple[int, int | None]]) -> list[Chunk]:
    chunks = []
    for length, checksum in entries:
        chunks.append(Chunk(start, length, checksum))
        start += length
    return chunks
