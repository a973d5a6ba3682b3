"""The `info` of the PIL images that the library returns. Nothing here needs NumPy."""

from typing import Any

from collage.images import geo, resolution
from collage.images.layout import Layout

TAGS_KEY = "tags"
CONTRAST_KEY = "contrast"


def info_of(layout: Layout, contrast: float | None = None) -> dict[Any, Any]:
    """Return the metadata of a raster's picture, under Pillow's keys where it has any.

    Args:
        layout: The raster's layout.
        contrast: For a faint picture of deeper samples, the share of the usual range that it uses.
    """
    tags = layout.picture_tags
    dpi = resolution.dpi_of(tags)
    if dpi and resolution.with_dpi(tags, *dpi) == tags:
        tags = resolution.without_resolution(tags)  # "dpi" says exactly the same
    info = {
        "icc_profile": b"" if layout.needs_colour_conversion else layout.profile,
        "exif": layout.exif,
        "xmp": layout.xmp,
        "dpi": dpi,
        geo.INFO_KEY: layout.georeference,
        TAGS_KEY: tags,
        CONTRAST_KEY: contrast,
    }
    return {key: value for key, value in info.items() if value}
