"""The frames of .clg files of versions 1 to 3."""

import json
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from collage.codec.format import description, packing, quality
from collage.codec.format.container import (
    FIXED_HEADER,
    MAX_METADATA,
    METADATA,
    Chunk,
    ClgFile,
    Flag,
)
from collage.images.layout import Layout
from collage.support.errors import CollageError, warn

if TYPE_CHECKING:
    from collage.codec.format.entropy import SymbolReader

_QUALITY_SCALE = ((1, 3434), (100, 266))  # of versions 1 and 2
# The GeoTIFF tags that version 2 stored, each with the number of values in one of its entries.
_NUMBER_TAGS = {33550: 3, 33922: 6, 34264: 16, 34735: 4, 34736: 1, 50844: 92}
_KEY_DIRECTORY = 34735
_TEXT_TAG = 34737


class Version3File(ClgFile):
    """It has only one byte of flags."""

    version = 3
    known_flags = 255

    def _read_flags(self, low_byte: int) -> tuple[int, int]:
        return low_byte, FIXED_HEADER.size


class Version2File(Version3File):
    """It holds a picture, always has an index, and has its metadata among the indexed chunks."""

    version = 2
    known_flags = Flag.GREY + Flag.PROFILE + Flag.GEOREFERENCE + Flag.ALPHA
    _geotiff_tags: dict[int, Any] | None = None

    @cached_property
    def layout(self) -> Layout:
        """The layout, with georeferencing that GDAL interprets only now, since it loads slowly."""
        layout = self.header.layout
        if not self._geotiff_tags:
            return layout
        try:
            from collage.images.gdal.places import place_from_tags
        except CollageError as error:
            warn(f"the georeferencing was dropped: {error}")
            return layout
        return replace(layout, georeference=place_from_tags(layout.size, self._geotiff_tags))

    @property
    def is_georeferenced(self) -> bool:
        return bool(self._geotiff_tags)

    @property
    def quality(self) -> float:
        return quality.quality_of(self.header.step_index, _QUALITY_SCALE)

    @property
    def symbol_reader(self) -> "type[SymbolReader]":
        from collage.codec.legacy.symbols import EarlyReader

        return EarlyReader

    def _find_chunks(self, position: int, count: int) -> list[Chunk]:
        return self._indexed_chunks(position, count)

    def _read_directory(self, position: int, kinds: list[Flag]) -> list[Chunk]:
        chunks = self._find_chunks(position, len(kinds) + self._count_chunks())
        for kind, chunk in zip(kinds, chunks, strict=False):
            content = packing.inflate(self._read_chunk(chunk), MAX_METADATA, METADATA[kind])
            if kind == Flag.GEOREFERENCE:
                self._geotiff_tags = _parse_geotiff_tags(content)
            else:
                layout = replace(self.header.layout, profile=content)
                self.header = replace(self.header, layout=layout)
        return chunks[len(kinds) :]


class Version1File(Version2File):
    """It has no index: each chunk follows its own length."""

    version = 1
    known_flags = Flag.GREY + Flag.PROFILE

    def _find_chunks(self, position: int, count: int) -> list[Chunk]:
        return self._length_prefixed_chunks(position, count)


EARLIER_VERSIONS: dict[int, type[ClgFile]] = {1: Version1File, 2: Version2File, 3: Version3File}


def _parse_geotiff_tags(data: bytes) -> dict[int, Any]:
    with description.parsing("georeferencing"):
        tags: dict[int, Any] = {}
        for name, value in json.loads(data).items():
            code = int(name)
            if code == _TEXT_TAG:
                tags[code] = description.as_text(value)
                continue
            if not value or len(value) % _NUMBER_TAGS[code]:
                raise ValueError("an incomplete entry")
            tags[code] = description.as_numbers(value, finite=False)
        if _KEY_DIRECTORY in tags:
            keys = tuple(int(key) for key in tags[_KEY_DIRECTORY])
            if not all(0 <= key < 2**16 for key in keys):
                raise ValueError("a key out of range")
            tags[_KEY_DIRECTORY] = keys
        return tags
