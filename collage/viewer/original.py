"""The image that the viewer compares a .clg file with."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from PIL import Image

from collage.arrays.extent import Box, Grid
from collage.codec.display import Display
from collage.codec.format.header import Header
from collage.images.inputs import open_file
from collage.images.picture import to_picture
from collage.images.picture_source import PictureSource
from collage.images.raster import Source
from collage.support.errors import CollageError, notes_on
from collage.viewer.samples import with_profile

_PIECE_SIDE = 1024  # pixels a side that are read at once
_FILTER_REACH = 4  # pixels around an area that resizing it may look at


class Original:
    """A context manager that shows the original as an ordinary viewer would.

    It is reduced by averaging areas, and enlarged by Lanczos.

    Args:
        path: The original.
        header: The header of the .clg file that it is compared with.
    """

    def __init__(self, path: Path, header: Header) -> None:
        self.path = path
        self._clg_layout = header.layout
        self._stack = ExitStack()
        self._thread = ThreadPoolExecutor(1)  # GDAL's handle belongs to the thread that opened it

    def __enter__(self) -> Self:
        try:
            self._source = self._thread.submit(self._open).result()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._thread.submit(self._stack.close).result()
        finally:
            self._thread.shutdown()

    def picture(
        self, grid: Grid, box: Box, display: Display, check_cancelled: Callable[[], None]
    ) -> Image.Image:
        """Return the pixels of `grid` within `box`, with alpha and the original's profile.

        Args:
            grid: The scale.
            box: The tile.
            display: How the .clg file's samples are shown.
            check_cancelled: Raises if the tile is no longer wanted.
        """
        # The tile's edges, in the original's pixels.
        x_scale, y_scale = grid.scales
        left = box.left / x_scale
        top = box.top / y_scale
        right = box.right / x_scale
        bottom = box.bottom / y_scale

        # A zoomed-out tile covers a large area. That is first reduced by a whole factor, piece by
        # piece, so that it never needs much memory. The area starts at a multiple of the factor.
        # The factor is half of the full reduction, and the final `resize` does the rest.
        factor = max(round(1 / grid.scale) // 2, 1)
        margin = _FILTER_REACH * factor
        area_left = max(int(left) // factor * factor - margin, 0)
        area_top = max(int(top) // factor * factor - margin, 0)
        area_right = int(right) + margin
        area_bottom = int(bottom) + margin
        area = Box(area_left, area_top, area_right - area_left, area_bottom - area_top)
        needed = area.overlap(self._clg_layout.whole)
        assert needed
        reduced = self._reduced(needed, factor, display, check_cancelled)

        edges_in_reduced = (
            (left - area_left) / factor,
            (top - area_top) / factor,
            min((right - area_left) / factor, reduced.width),
            min((bottom - area_top) / factor, reduced.height),
        )
        method = Image.Resampling.LANCZOS if grid.scale > 1 else Image.Resampling.BOX
        tile = reduced.resize(box.size, method, edges_in_reduced)
        layout = self._source.layout
        shown = layout.shown if self._is_shown_as_is else display.shown
        return with_profile(tile, layout, shown)

    @property
    def _is_shown_as_is(self) -> bool:
        """Whether the original is a picture whose bands differ from those of the .clg file.

        The page's choice of bands and contrast does not apply to it then.
        """
        return isinstance(self._source, PictureSource) and not self._has_same_bands(self._source)

    def _open(self) -> Source:
        opened = self._stack.enter_context(open_file(self.path))
        source = opened.source
        original = source.layout
        clg = self._clg_layout
        if original.size != clg.size:
            raise CollageError(
                f"{self.path} cannot be its original: it has {original.width}×{original.height} "
                f"px, and the .clg file {clg.width}×{clg.height}"
            )
        if clg.has_picture_samples and not self._has_same_bands(source):
            # The .clg file holds an ordinary 8-bit picture, so the original is converted to one.
            return to_picture(source, None, notes_on(self.path))
        if len(original.bands) != len(clg.bands):
            raise CollageError(
                f"{self.path} cannot be its original: it has {len(original.bands)} bands, "
                f"not {len(clg.bands)}"
            )
        return source

    def _has_same_bands(self, source: Source) -> bool:
        """Whether a source is 8-bit L, LA, RGB or RGBA, with the .clg file's colour labels."""
        layout = source.layout
        return layout.has_picture_samples and layout.labels == self._clg_layout.labels

    def _reduced(
        self, area: Box, factor: int, display: Display, check_cancelled: Callable[[], None]
    ) -> Image.Image:
        canvas = Image.new("RGBA", [math.ceil(side / factor) for side in area.size])
        for box in area.tiles(max(_PIECE_SIDE, factor)):
            check_cancelled()
            piece = self._read_piece(box, display).convert("RGBA").reduce(factor)
            canvas.paste(piece, ((box.left - area.left) // factor, (box.top - area.top) // factor))
        return canvas

    def _read_piece(self, box: Box, display: Display) -> Image.Image:
        source = self._source
        if isinstance(source, PictureSource) and self._is_shown_as_is:
            return source.image.crop((box.left, box.top, box.right, box.bottom))
        return display.picture(self._thread.submit(source.read, box).result())
