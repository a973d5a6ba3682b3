"""Checking what part of a file a user asks for, and opening a view of it.

The runtime is loaded only once the arguments have been validated.
"""

import numbers
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from collage.arrays.extent import MAX_PIXELS, Box, Grid, check_part
from collage.codec.format.container import ClgFile
from collage.codec.opening import ClgSource, open_clg
from collage.codec.options import check_threads, is_number
from collage.codec.verification.checksums import damaged_sections, section_name
from collage.images.layout import Layout
from collage.support.errors import CollageError, Note, ReadError, warn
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
    fast: bool = False
    salvage: bool = False

    def __post_init__(self) -> None:
        if not (is_number(self.scale) and self.scale > 0):
            raise CollageError(f"scale must be a number above 0, not {self.scale!r}")
        check_threads(self.threads)


@contextmanager
def open_view(source: ClgSource, request: Request, note: Note = warn) -> Iterator["View"]:
    """Open a .clg file, and yield the part of it that is asked for.

    Args:
        source: The file.
        request: What is asked for.
        note: Told of each damaged section, if the request is to salvage the others.
    """
    with open_clg(source, whole=False, strict=not request.salvage) as file:
        grid, box = checked_pixels(file.header.layout, request)
        bands = checked_bands(file.header.layout, request.bands)
        needed = [index for index, _ in grid.parts(file.boxes, box)]
        damaged = []
        if request.salvage:
            damaged = _salvage(file, needed, note)
        elif request.region is None or len(needed) == len(file.boxes):
            _check_complete(file)

        from collage.codec.reader import Reader, View
        from collage.codec.runtime.store import find_model
        from collage.codec.runtime.workers import Workers

        model = find_model(file.header.model, request.model)
        with Workers(request.threads) as workers:
            reader = Reader(model, file, workers, fast=request.fast)
            yield View(reader, grid, box, bands, request.progress, masks_damage=bool(damaged))


def _check_complete(file: ClgFile) -> None:
    """Check that the file is complete, and suggest `--salvage` if that could help."""
    try:
        file.check_complete()
    except ReadError:
        raise  # reading failed, so the file itself may be sound
    except CollageError as error:
        can_salvage = file.has_section_checksums and len(file.boxes) != 1
        if not can_salvage:
            raise
        raise CollageError(f"{error}; --salvage decodes its intact sections") from error


def _salvage(file: ClgFile, needed: list[int], note: Note) -> list[int]:
    """Name and return the damaged sections among those that are needed."""
    if not file.has_section_checksums:
        file.check_whole()  # Nothing else vouches for such a file's header.
        return []
    damaged = damaged_sections(file, needed)
    if len(damaged) == len(needed):
        raise CollageError("none of the sections that are asked for is intact")
    for index in damaged:
        note(f"{section_name(file, index)} is damaged or missing, and was masked")
    return damaged


def checked_pixels(layout: Layout, request: Request) -> tuple[Grid, Box]:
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


def checked_bands(layout: Layout, bands: Sequence[int] | None) -> list[int] | None:
    """Convert band numbers that count from 1, as in GDAL, to ones that count from 0."""
    if bands is None:
        return None
    count = len(layout.bands)
    is_list = isinstance(bands, tuple | list | range) and len(bands) > 0
    if is_list and all(isinstance(band, numbers.Integral) and 1 <= band <= count for band in bands):
        return [int(band) - 1 for band in bands]
    raise CollageError(f"bands are whole numbers from 1 to {count} in this file, not {bands!r}")
