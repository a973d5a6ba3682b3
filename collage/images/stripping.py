"""Leaving out the metadata that may be private, as `--strip` asks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from collage.arrays.extent import Box
from collage.images import resolution
from collage.images.layout import Layout
from collage.images.picture_source import PictureSource
from collage.images.raster import Block, Source


def stripped_layout(layout: Layout) -> Layout:
    """Drop the EXIF, the XMP, and a picture's comments. A measurement needs its tags."""
    layout = replace(layout, exif=b"", xmp=b"")
    if layout.is_measured or layout.white:
        return layout
    return replace(layout, tags=resolution.only_resolution(layout.tags))


def stripped(source: Source) -> Source:
    """Return a source with the same samples, and with `stripped_layout`."""
    layout = stripped_layout(source.layout)
    if isinstance(source, PictureSource):
        return replace(source, layout=layout)
    return _Relabelled(layout, source)


@dataclass(frozen=True)
class _Relabelled:
    layout: Layout
    original: Source

    def read(self, box: Box, bands: Sequence[int] | None = None) -> Block:
        return self.original.read(box, bands)
