"""What the viewer shows of a .clg file."""

import math
import threading
from collections import OrderedDict
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from collage.arrays.extent import Box, Grid
from collage.codec import api
from collage.codec.decoder import Decoder
from collage.codec.format.container import ClgFile
from collage.codec.rasters.decoder import RasterDecoder
from collage.codec.rasters.display import Display
from collage.codec.runtime.scaling import depth_for
from collage.codec.runtime.store import find_model
from collage.codec.runtime.workers import Workers
from collage.images.raster import Block
from collage.support.errors import CollageError
from collage.viewer.original import Original
from collage.viewer.query import TILE, Query

CACHE_BYTES = 2**29
MAX_LEVEL = 6  # 64×


class _Cache:
    """Decoded sections, up to a number of bytes. Two threads never decode the same one."""

    def __init__(self) -> None:
        self._items: OrderedDict[object, Any] = OrderedDict()
        self._guard, self._making = threading.Lock(), [threading.Lock() for _ in range(64)]

    def get(self, key: object, make: Callable[[], Any]) -> Any:
        with self._making[hash(key) % len(self._making)]:
            item = self._items.get(key) or make()
            with self._guard:
                self._items[key] = item
                self._items.move_to_end(key)
                while (
                    len(self._items) > 1
                    and sum(kept.nbytes for kept in self._items.values()) > CACHE_BYTES
                ):
                    self._items.popitem(last=False)
            return item


class Scene:
    """At level n, the file is decoded at 2ⁿ times its size. A tile's sections are read only when it is asked for."""

    def __init__(
        self, stack: ExitStack, path: Path, file: ClgFile, model: Path | None, compare: Path | None
    ) -> None:
        self.path, self.file, self.header, self._cache = path, file, file.header, _Cache()
        self.size, self.place = (file.header.width, file.header.height), file.header.georeference()
        found, workers = find_model(file.header.model, model), stack.enter_context(Workers())
        self._pictures, self._rasters = Decoder(found, file, workers), None
        if file.header.raster:
            self._rasters = RasterDecoder(found, file, workers)
        self.original = stack.enter_context(Original(compare, file.header)) if compare else None
        self.min_level = min(-math.ceil(math.log2(max(self.size) / TILE)), 0)

    def about(self) -> dict[str, Any]:
        facts, raster = api.describe(self.file), self.header.raster
        error = (
            f"at most {facts.max_error:g}"
            if facts.max_error
            else "none"
            if facts.max_error == 0
            else None
        )
        tags = (
            [
                tag
                for tag in raster.layout.tags.get("", {}).items()
                if not tag[0].startswith("TIFFTAG")
            ]
            if raster
            else []
        )
        lines = {
            "Size": f"{facts.width:,} × {facts.height:,} px",
            "Bands": f"{facts.bands} of {facts.dtype}",
            "File": f"{self.file.length:,} bytes, {facts.bpp:.3f} bits a pixel",
            "Error": error or (f"RMSE {facts.rmse:g}" if facts.rmse else None),
            "Quality": None
            if error or facts.rmse
            else f"{facts.quality:.0f}, tuned for {facts.tune}",
            "No-data": None if facts.nodata is None else f"{facts.nodata:g}",
            "Coordinates": self.place and self.place.crs and self.place.crs[:60],
            "Sections": str(facts.sections),
            "Format": f"version {facts.version}, model {facts.model}",
            **{key[:60]: text[:200] for key, text in tags[:20]},
        }
        bands = [
            {"name": band.description or band.colour.replace("undefined", ""), "stretch": stretch}
            for band, stretch in (
                zip(raster.layout.bands, raster.coding.stretch, strict=True) if raster else ()
            )
        ]
        return {
            "kind": "scene",
            "name": self.path.name,
            "size": self.size,
            "levels": (self.min_level, MAX_LEVEL),
            "facts": [(key, text) for key, text in lines.items() if text],
            "transform": self.place and self.place.transform,
            "bands": bands,
            "shown": raster.layout.shown if raster else [],
            "original": self.original and self.original.path.name,
        }

    def tile(self, query: Query, go_on: Callable[[], None]) -> Image.Image:
        grid = Grid(self.size, 2.0 ** query.whole("level", self.min_level, MAX_LEVEL))
        box, display = query.tile_in(grid.whole), self._display(query)
        if query.flag("original"):
            if not self.original:
                raise CollageError("there is no original to compare with")
            return self.original.picture(grid, box, display, go_on)
        image = Image.new("RGBA", box.size)
        for index, part in grid.parts(self.file.boxes, box):
            go_on()
            try:
                pieces = self._pieces(index, grid, part, display)
            except CollageError:
                image.paste(_hatched(part), part.within(box)[:2])
                continue
            for own, piece, fade in pieces:
                image.paste(piece.convert("RGBA"), own.within(box)[:2], fade)
        if self.header.profile and not query.has("bands"):
            image.info["icc_profile"] = None if self.header.grey else self.header.profile
        return image

    def values(self, query: Query) -> dict[str, Any]:
        """The samples of one pixel, as text, since JSON has no NaN."""
        pixel = Box(
            query.whole("x", 0, self.size[0] - 1), query.whole("y", 0, self.size[1] - 1), 1, 1
        )
        grid, image = Grid(self.size, 1), Image.new(self.header.mode, (1, 1))
        for index, _ in grid.parts(self.file.boxes, pixel):
            if self._rasters:
                block = next(self._blocks(index, grid, pixel))
                masked = block.mask is not None and not block.mask.all()
                return {
                    "values": ["masked"]
                    if masked
                    else [str(value) for value in block.samples.ravel()]
                }
            for _, piece, fade in self._pieces(index, grid, pixel, None):
                image.paste(piece, mask=fade)
        return {"values": [str(value) for value in np.asarray(image).ravel()]}

    def _display(self, query: Query) -> Display | None:
        if not self.header.raster:
            return None
        shown = [int(band) for band in query.numbers("bands", (1, 3), 0, self.header.bands - 1)]
        display = Display.usual(self.header.raster, self.header.alpha, shown)
        ends = query.numbers("stretch", (2 * len(display.shown),), -1e300, 1e300)
        return (
            replace(display, stretch=list(zip(ends[::2], ends[1::2], strict=True)))
            if ends
            else display
        )

    def _blocks(self, index: int, grid: Grid, part: Box) -> Any:
        assert self._rasters
        rasters, plain = self._rasters, grid.is_plain and self._rasters.coding.max_error is not None
        section = self._cache.get(
            (index, depth_for(grid.scale), plain), lambda: rasters.section(index, grid)
        )
        return rasters.pieces(section, grid, part)

    def _pieces(
        self, index: int, grid: Grid, part: Box, display: Display | None
    ) -> list[tuple[Box, Image.Image, Image.Image | None]]:
        if display:
            blocks: list[Block] = list(self._blocks(index, grid, part))
            return [(block.box, display.picture(block), None) for block in blocks]
        depth = depth_for(grid.scale)
        section = self._cache.get((index, depth), lambda: self._pictures.section(index, depth))
        return list(self._pictures.pieces(index, section, grid, part))


def _hatched(box: Box) -> Image.Image:
    """What a damaged section shows as."""
    rows, columns = np.ogrid[box.slices]
    return Image.fromarray(
        np.array([[70, 20, 20, 255], [220, 50, 50, 255]], np.uint8)[(rows + columns) // 8 % 2]
    )
