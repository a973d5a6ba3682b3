"""Showing a file's samples to a person: as text, and in their own colours."""

from collections.abc import Sequence

import numpy as np
from PIL import Image

from collage.images.layout import Band, Layout
from collage.images.raster import Block, is_nodata

NO_DATA = "no data"


def band_name(band: Band) -> str:
    """Return a band's description or colour, or "" if it has neither."""
    if band.description:
        return band.description
    return "" if band.colour in ("undefined", "gray", "palette") else band.colour


def describe_pixel(layout: Layout, pixel: Block) -> list[tuple[str, str]]:
    """Return the name and the value of each band, for a block of one pixel."""
    samples = pixel.samples.ravel()
    is_missing = is_nodata(samples, layout.nodata) | np.isnan(samples)
    if pixel.mask is not None:
        is_missing |= ~pixel.mask.ravel()
    described = []
    for index, band in enumerate(layout.bands):
        name = band_name(band) or f"Band {index + 1}"
        value = NO_DATA if is_missing[index] else _value(band, samples[index])
        described.append((name, value))
    return described


def _value(band: Band, sample: np.number) -> str:
    stored = str(sample)
    number = float(sample)
    unit = f" {band.unit}" if band.unit else ""
    is_class = number.is_integer() and 0 <= number < len(band.class_names)
    if is_class and band.class_names[int(number)]:
        return f"{band.class_names[int(number)]} (stored {stored})"
    if band.scale != 1 or band.offset != 0:
        return f"{number * band.scale + band.offset:.9g}{unit} (stored {stored})"
    return stored + unit


def with_profile(tile: Image.Image, layout: Layout, shown: Sequence[int]) -> Image.Image:
    """Attach a raster's ICC profile to an RGBA tile, if that describes the bands shown.

    Args:
        tile: The tile.
        layout: The raster's layout. Its profile applies only to its default bands, `layout.shown`.
        shown: The indices of the bands that the tile was made from.
    """
    if not layout.profile or list(shown) != layout.shown or layout.needs_colour_conversion:
        return tile
    if layout.shows_grey:
        tile = tile.convert("LA")  # Browsers ignore a grey profile on a colour picture.
    tile.info["icc_profile"] = layout.profile
    return tile
