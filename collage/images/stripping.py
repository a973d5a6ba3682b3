"""Leaving out the metadata that may be private, as `--strip` asks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from collage.arrays.extent import Box
from collage.images import resolution
from collage.images.layout import WHITE_TAG, Layout
from collage.images.picture_source import PictureSource
from collage.images.pillow.metadata import COMMENT_TAG
from collage.images.raster import Block, Source


def needs_its_tags(layout: Layout) -> bool:
    """Return whether an image is a map or a measurement, whose tags say what its samples mean."""
    return bool(layout.georeference) or layout.has_band_details


def is_private(key: str) -> bool:
    """Return whether a tag is a comment, or an item of EXIF that GDAL has copied from a photo."""
    return key == COMMENT_TAG or key.startswith("EXIF_")


def stripped_layout(layout: Layout) -> Layout:
    """Drop the EXIF, the XMP and the comment, and also all other text unless `needs_its_tags`."""
    tags = layout.tags
    default_domain = {key: text for key, text in tags.get("", {}).items() if not is_private(key)}
    if not needs_its_tags(layout):
        tags = {}
        harmless = (*resolution.KEYS, WHITE_TAG)
        default_domain = {key: text for key, text in default_domain.items() if key in harmless}
    kept = {domain: items for domain, items in {**tags, "": default_domain}.items() if items}
    return replace(layout, exif=b"", xmp=b"", tags=kept)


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
