"""What the viewer shows of a .clg file."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from collage.arrays.extent import Box, Grid
from collage.codec.display import Display
from collage.codec.file_info import describe, nodata_in_words
from collage.codec.format.container import ClgFile
from collage.codec.reader import Reader
from collage.codec.runtime.store import find_model
from collage.codec.runtime.workers import Workers
from collage.codec.section_cache import SectionCache
from collage.support.errors import CollageError
from collage.viewer.original import Original
from collage.viewer.query import TILE, Query
from collage.viewer.samples import band_name, describe_pixel, with_profile

CACHE_BYTES = 2**29
MAX_LEVEL = 6  # 64×

_MAX_TAGS = 20
_MAX_NAME_LENGTH = 60
_MAX_TEXT_LENGTH = 200
_MAX_STRETCH = 1e300
_HATCH_COLOURS = np.array([[70, 20, 20, 255], [220, 50, 50, 255]], np.uint8)
_HATCH_WIDTH = 8


class Scene:
    """Answers the page's requests. At level n, the file is decoded at 2ⁿ times its size.

    Args:
        stack: The scene adds its resources to this, to be closed when the viewer stops.
        path: The file's path.
        file: The open file. A section is read only when a tile needs it.
        model: The model file that it was made with, unless that was a shipped one.
        compare: The path of its original, if it is to be compared with that.
    """

    def __init__(
        self, stack: ExitStack, path: Path, file: ClgFile, model: Path | None, compare: Path | None
    ) -> None:
        self._path = path
        self._file = file
        self._layout = file.layout
        workers = stack.enter_context(Workers())
        cache = SectionCache(CACHE_BYTES)
        self._reader = Reader(find_model(file.header.model, model), file, workers, cache)
        self._original = stack.enter_context(Original(compare, file.header)) if compare else None
        # At the lowest level, the whole picture fits in one tile.
        halvings = math.ceil(math.log2(max(self._layout.size) / TILE))
        self._min_level = min(-halvings, 0)

    def about(self) -> dict[str, Any]:
        """Return what the page needs to know before it asks for tiles."""
        layout = self._layout
        georeference = layout.georeference
        bands = []
        if self._has_band_controls:
            for band, stretch in zip(layout.bands, self._file.header.stretch, strict=True):
                bands.append({"name": band_name(band), "stretch": stretch})
        return {
            "kind": "scene",
            "name": self._path.name,
            "size": layout.size,
            "levels": (self._min_level, MAX_LEVEL),
            "facts": list(self._facts().items()),
            "transform": georeference.transform if georeference else None,
            "bands": bands,
            "shown": layout.shown if bands else [],
            "original": self._original.path.name if self._original else None,
        }

    def tile(self, query: Query, check_cancelled: Callable[[], None]) -> Image.Image:
        """Return one tile, with alpha. `check_cancelled` raises if the page no longer wants it."""
        level = query.whole("level", self._min_level, MAX_LEVEL)
        grid = Grid(self._layout.size, 2.0**level)
        box = query.tile_in(grid.whole)
        display = self._display(query)
        if query.flag("original"):
            if not self._original:
                raise CollageError("there is no original to compare with")
            return self._original.picture(grid, box, display, check_cancelled)

        check_cancelled()
        image = Image.new("RGBA", box.size)
        damaged: list[Box] = []
        # Each block's position is relative to the tile's corner.
        for block in self._reader.blocks(grid, box, on_damage=damaged.append):
            image.paste(display.picture(block).convert("RGBA"), (block.box.left, block.box.top))
            check_cancelled()
        for part in damaged:
            image.paste(_hatching(part), (part.left, part.top))
        return image if damaged else with_profile(image, self._layout, display.shown)

    def values(self, query: Query) -> dict[str, Any]:
        """Return the name and the value of each band at one pixel, as text."""
        x = query.whole("x", 0, self._layout.width - 1)
        y = query.whole("y", 0, self._layout.height - 1)
        (block,) = self._reader.blocks(Grid(self._layout.size, 1), Box(x, y, 1, 1))
        return {"values": describe_pixel(self._layout, block)}

    @property
    def _has_band_controls(self) -> bool:
        """Whether the page offers a choice of bands and contrast.

        A photo needs none, and bands such as CMYK have to be converted to RGB together.
        """
        return not (self._layout.is_plain_picture or self._layout.needs_colour_conversion)

    def _display(self, query: Query) -> Display:
        """Return how to show the samples. What the query leaves out is up to the file."""
        last_band = len(self._layout.bands) - 1
        bands = [int(band) for band in query.numbers("bands", (1, 3), 0, last_band)]
        # "stretch" holds a black point and a white point for each band that is shown.
        point_count = 2 * len(bands or self._layout.shown)
        points = query.numbers("stretch", (point_count,), -_MAX_STRETCH, _MAX_STRETCH)
        stretch = list(zip(points[::2], points[1::2], strict=True))
        return Display(self._file.header, bands, stretch)

    def _facts(self) -> dict[str, str]:
        info = describe(self._file)
        facts = {
            "Size": f"{info.width:,} × {info.height:,} px",
            "Bands": f"{info.bands} of {info.dtype}",
            "File": f"{self._file.length:,} bytes, {info.bpp:.3f} bits a pixel",
        }
        if info.bound:
            facts["Error"] = "none" if info.max_error == 0 else f"at most {info.bound}"
        elif info.rmse is not None:
            facts["Error"] = f"RMSE {info.rmse:g}"
        else:
            tuned_for = "PSNR" if info.tune == "psnr" else "the eye"
            facts["Quality"] = f"{info.quality:.0f}, tuned for {tuned_for}"
        if info.nodata is not None:
            facts["No-data"] = nodata_in_words(info.nodata)
        georeference = self._layout.georeference
        if georeference and georeference.crs:
            facts["Coordinates"] = georeference.crs[:_MAX_NAME_LENGTH]
        facts["Sections"] = str(info.sections)
        facts["Format"] = f"version {info.version}, model {info.model}"

        tags = self._layout.tags.get("", {})  # GDAL's default metadata domain has no name.
        keys = [key for key, text in tags.items() if text and not key.startswith("TIFFTAG")]
        for key in keys[:_MAX_TAGS]:
            facts.setdefault(key[:_MAX_NAME_LENGTH], tags[key][:_MAX_TEXT_LENGTH])
        return facts


def _hatching(box: Box) -> Image.Image:
    """Return the red stripes that stand for a damaged section."""
    rows, columns = np.ogrid[box.slices]
    return Image.fromarray(_HATCH_COLOURS[(rows + columns) // _HATCH_WIDTH % 2])
