"""From the sections of a plain picture to its samples, at any scale."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from collage.arrays.extent import Box, Grid
from collage.codec import lossless
from collage.codec.format.container import ClgFile
from collage.codec.format.sections import picture_overlap
from collage.codec.pictures.colour_planes import from_planes
from collage.codec.pictures.overlaps import OverlapBlender
from collage.codec.runtime.model import Model
from collage.codec.runtime.products import mixed
from collage.codec.runtime.scaling import Section, depth_for, planes_of
from collage.codec.runtime.workers import MAX_SECTIONS, Workers, spans
from collage.codec.streams import CodeReader, Stream
from collage.images.raster import Block

_PIXELS_PER_TASK = 2**16


@dataclass(frozen=True)
class PictureSection:
    """A decoded section: its planes, and its alpha as uint8 (height, width) if it has any."""

    planes: Section
    alpha: np.ndarray | None

    @property
    def nbytes(self) -> int:
        """The memory that it takes."""
        return self.planes.nbytes + (0 if self.alpha is None else self.alpha.nbytes)


class PictureDecoder:
    """A `SectionDecoder`, as `collage.codec.reader` defines it, for a file of the picture coder.

    If `fast` is true, the post-filter is skipped.
    """

    at_once = MAX_SECTIONS

    def __init__(self, model: Model, file: ClgFile, workers: Workers, fast: bool) -> None:
        self._fast = fast
        self._model = model
        self._file = file
        self._workers = workers

    def cache_key(self, grid: Grid) -> Hashable:
        """Return a key. Grids that have the same one can share a decoded section."""
        return depth_for(grid.scale, self._fast)

    def streams(self, index: int, grid: Grid) -> list[Stream]:
        """Return the section's one stream."""
        size = self._file.boxes[index].size
        groups = depth_for(grid.scale).groups
        return [Stream(self._file.payload(index), size, self._file.header.step_index, groups)]

    def decode(self, index: int, grid: Grid, codes: CodeReader) -> PictureSection:
        """Decode as much of a section as the grid needs."""
        header = self._file.header
        box = self._file.boxes[index]
        depth = depth_for(grid.scale, self._fast)
        (stream,) = self.streams(index, grid)
        code, steps = codes.read(stream)
        planes = planes_of(self._model, code, steps, depth, self._workers)
        opacity = None
        if header.transparent:
            opacity = lossless.unpack_alpha(self._file.alpha(index), *box.size)
        return PictureSection(Section(self._model, box, planes, depth.reduction, steps), opacity)

    def render(self, section: PictureSection, grid: Grid, part: Box) -> Iterator[Block]:
        """Yield a section's samples for `part` of the grid's pixels."""
        matrix = np.float32(255 * section.planes.steps.size) * from_planes(self._file.header)
        band_count = len(self._file.header.layout.bands)
        for box, planes in section.planes.tiles(grid, part, self._workers):
            samples = np.empty((band_count, box.height, box.width), np.uint8)
            self._convert(matrix, planes, out=samples[: len(matrix)])
            if section.alpha is not None:
                samples[-1] = _resized_alpha(section.alpha, section.planes.box, grid, box)
            yield Block(box, samples, None)

    def join(self, grid: Grid, rendered: Iterable[tuple[int, Iterable[Block]]]) -> Iterator[Block]:
        """Yield each pixel once, with the sections blended where they overlap."""
        blender = OverlapBlender(grid)
        has_overlaps = picture_overlap(self._file.header.section) > 0
        for index, blocks in rendered:
            if has_overlaps:
                yield from blender.add_section(self._file.boxes[index], blocks)
            else:
                yield from blocks

    def _convert(self, matrix: np.ndarray, planes: np.ndarray, out: np.ndarray) -> None:
        _, height, width = planes.shape

        def convert_rows(rows: slice) -> None:
            values = mixed(matrix, planes[:, rows])
            values += 128  # the middle grey of 127.5, plus 0.5 since the cast to uint8 truncates
            out[:, rows] = values.clip(0, 255, out=values)

        self._workers.each(convert_rows, spans(height, max(_PIXELS_PER_TASK // width, 1)))


def _resized_alpha(plane: np.ndarray, section: Box, grid: Grid, box: Box) -> np.ndarray:
    """Return a section's alpha for a box of new pixels. Flat areas stay exact at any scale."""
    if grid.is_unscaled:
        return plane[box.within(section).slices]
    x_scale, y_scale = grid.scales
    row_edges = np.arange(box.top, box.bottom + 1) / y_scale - section.top
    column_edges = np.arange(box.left, box.right + 1) / x_scale - section.left
    rows = _resample_rows(plane, row_edges, enlarge=y_scale > 1)
    resized = _resample_rows(rows.T, column_edges, enlarge=x_scale > 1).T
    # Rounding twice keeps the sums' last bits from deciding a tie.
    return np.rint(np.round(resized, 6)).astype(np.uint8)


def _resample_rows(values: np.ndarray, edges: np.ndarray, enlarge: bool) -> np.ndarray:
    """Return new rows between these edges: means over their areas, or else linear interpolation."""
    edges = np.clip(edges, 0, len(values))
    starts = edges[:-1]
    stops = edges[1:]
    if enlarge:
        # The mean over a window of one old pixel is a linear interpolation at its centre.
        centres = np.clip((stops + starts) / 2, 0.5, len(values) - 0.5)
        starts = centres - 0.5
        stops = centres + 0.5
    first = min(int(starts[0]), len(values) - 1)
    needed = values[first : int(stops[-1]) + 1].astype(float)
    sums = _sums_up_to(needed, stops - first) - _sums_up_to(needed, starts - first)
    return sums / (stops - starts)[:, None]


def _sums_up_to(values: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return the sums of the rows up to positions that need not be whole."""
    last_rows = np.minimum(ends.astype(int), len(values) - 1)
    excess = last_rows + 1 - ends
    return values.cumsum(0)[last_rows] - excess[:, None] * values[last_rows]
