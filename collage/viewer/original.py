"""The image that a .clg file is compared with."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import numpy as np
from PIL import Image

from collage.arrays.extent import Box, Grid
from collage.codec.format.header import Header
from collage.codec.rasters.display import Display
from collage.images.raster import InMemory, Source
from collage.images.raster_files import open_source
from collage.images.read import read_image
from collage.support.errors import CollageError, notes_on
from collage.support.files import open_seekable

PIECE = 1024  # pixels a side that are read at once


class Original:
    """Reduced by area and enlarged by Lanczos, as an ordinary viewer would."""

    def __init__(self, path: Path, header: Header) -> None:
        self.path, self._header, self._stack = path, header, ExitStack()
        self._thread = ThreadPoolExecutor(1)  # GDAL's handle belongs to the thread that opened it

    def __enter__(self) -> Self:
        try:
            self._source = self._thread.submit(self._open).result()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.submit(self._stack.close).result()
        self._thread.shutdown()

    def _open(self) -> Source:
        header, source = self._header, None
        if header.raster:
            file = self._stack.enter_context(open_seekable(self.path))
            source = self._stack.enter_context(
                open_source(file, self.path, self.path, notes_on(self.path))
            )
        layout = (source := source or InMemory.of_image(read_image(self.path))).layout
        if layout.size != (header.width, header.height):
            sizes = f"{layout.width}×{layout.height} px, and the .clg file {header.width}×{header.height}"
            raise CollageError(f"{self.path} cannot be its original: it has {sizes}")
        if header.raster and len(layout.bands) != header.bands:
            raise CollageError(
                f"{self.path} cannot be its original: it has {len(layout.bands)} bands, not {header.bands}"
            )
        return source

    def _piece(self, box: Box, display: Display | None) -> Image.Image:
        block = self._thread.submit(self._source.read, box).result()
        if display:
            return display.picture(block).convert("RGBA")
        return Image.fromarray(
            block.samples[0] if len(block.samples) == 1 else np.dstack(tuple(block.samples))
        ).convert("RGBA")

    def picture(
        self, grid: Grid, box: Box, display: Display | None, go_on: Callable[[], None]
    ) -> Image.Image:
        (across, down), whole = grid.scales, Box(0, 0, *grid.size)
        left, top, right, bottom = (
            box.left / across,
            box.top / down,
            (box.left + box.width) / across,
            (box.top + box.height) / down,
        )
        step = max(round(1 / grid.scale) // 2, 1)
        margin = 4 * step
        x, y = (max(int(start) // step * step - margin, 0) for start in (left, top))
        needed = Box(x, y, int(right) + margin - x, int(bottom) + margin - y).overlap(whole)
        assert needed
        canvas = Image.new("RGBA", [-(-side // step) for side in needed.size])
        for piece in needed.tiles(max(PIECE, step)):
            go_on()
            canvas.paste(
                self._piece(piece, display).reduce(step),
                ((piece.left - x) // step, (piece.top - y) // step),
            )
        area = (
            (left - x) / step,
            (top - y) / step,
            min((right - x) / step, canvas.width),
            min((bottom - y) / step, canvas.height),
        )
        return canvas.resize(
            box.size, Image.Resampling.LANCZOS if grid.scale > 1 else Image.Resampling.BOX, area
        )
