"""Checking what part of a file a user asks for, and opening a view of it.

The runtime is loaded only once the arguments have been validated.
"""

import numbers
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from collage.arrays.extent import MAX_PIXELS, Box, Grid, check_part
from collage.codec.opening import open_clg
from collage.codec.options import check_threads, is_number
from collage.images.layout import Layout
from collage.support.errors import CollageError
from collage.support.files import PathLike

if TYPE_CHECKING:
    from collage.codec.reader import View

MAX_SCALE = 64


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `decode` and `decode_raster`. See those for their meaning."""

    scale: float = 1
    region: Sequence[int] | None = None
    bands: Sequence[int] | None = None
    model: PathLike | None = None
    threads: int | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        if not (is_number(self.scale) and self.scale > 0):
            raise CollageError(f"scale must be a number above 0, not {self.scale!r}")
        check_threads(self.threads)


@contextmanager
def open_view(data: bytes | PathLike, request: Request) -> Iterator["View"]:
    """Open a .clg file, given as bytes or a path, and yield the part of it that is asked for."""
    with open_clg(data, whole=request.region is None) as file:
        grid, box = _checked_pixels(file.header.layout, request)
        bands = _checked_bands(file.header.layout, request.bands)
        needs_every_section = len(list(grid.parts(file.boxes, box))) == len(file.boxes)
        if request.region is not None and needs_every_section:
            file.check_whole()

        from collage.codec.reader import Reader, View
        from collage.codec.runtime.store import find_model
        from collage.codec.runtime.workers import Workers

        model = find_model(file.header.model, request.model)
        with Workers(request.threads) as workers:
            yield View(Reader(model, file, workers), grid, box, bands, request.progress)


def _checked_pixels(layout: Layout, request: Request) -> tuple[Grid, Box]:
    """Return the pixels at the scale that is asked for, and those of the region among them."""
    region = check_part("region", request.region, *layout.size)
    grid = Grid(layout.size, float(min(request.scale, 2**40)))  # a huge integer would overflow
    box = grid.view(region)
    if request.scale > MAX_SCALE or box.width * box.height > MAX_PIXELS:
        raise CollageError(
            f"scale {grid.scale:g} would give {box.width}×{box.height} px; "
            f"the limits are a scale of {MAX_SCALE} and {MAX_PIXELS:,} pixels"
        )
    return grid, box


def _checked_bands(layout: Layout, bands: Sequence[int] | None) -> list[int] | None:
    """Convert band numbers that count from 1, as in GDAL, to ones that count from 0."""
    if bands is None:
        return None
    count = len(layout.bands)
    is_list = isinstance(bands, tuple | list | range) and len(bands) > 0
    if is_list and all(isinstance(band, numbers.Integral) and 1 <= band <= count for band in bands):
        return [int(band) - 1 for band in bands]
    raise CollageError(f"bands are whole numbers from 1 to {count} in this file, not {bands!r}")
