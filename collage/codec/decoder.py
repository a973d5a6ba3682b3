"""From a .clg file to its picture, or to any part of that at any scale."""

from collections.abc import Iterator

import numpy as np
from PIL import Image

from collage.arrays.extent import Box, Grid
from collage.codec.format import alpha
from collage.codec.format.container import ClgFile
from collage.codec.format.entropy import Reader
from collage.codec.format.planes import from_planes
from collage.codec.format.sections import OVERLAP
from collage.codec.legacy.symbols import EarlyReader
from collage.codec.runtime.model import Model
from collage.codec.runtime.products import mixed
from collage.codec.runtime.scaling import Depth, Section, depth_for, planes_of
from collage.codec.runtime.stream import read_code
from collage.codec.runtime.workers import Workers, spans
from collage.support.progress import Progress

# New pixels, their picture, and the mask under which that is laid over the sections before it.
Piece = tuple[Box, Image.Image, Image.Image | None]


class Decoder:
    def __init__(self, model: Model, file: ClgFile, workers: Workers) -> None:
        self.model, self.file, self.header, self.workers = model, file, file.header, workers

    def section(self, index: int, depth: Depth) -> Section:
        header, box = self.header, self.file.boxes[index]
        reader = (Reader if self.file.version > 2 else EarlyReader)(
            self.model.coders, self.file.payload(index)
        )
        code, steps = read_code(
            self.model,
            reader,
            box.size,
            header.step_index,
            header.perceptual,
            self.workers,
            depth.groups,
        )
        return Section(
            self.model,
            box,
            planes_of(self.model, code, steps, depth, self.workers),
            depth.reduction,
            steps,
        )

    def image(self, grid: Grid, view: Box, progress: bool = False) -> Image.Image:
        """`view` counts the pixels of `grid`."""
        needed, depth, image = list(grid.parts(self.file.boxes, view)), depth_for(grid.scale), None

        def pieces(job: tuple[int, Box]) -> list[Piece]:
            return list(self.pieces(job[0], self.section(job[0], depth), grid, job[1]))

        with Progress("decoding", len(needed), progress) as bar:
            for found in bar.counting(self.workers.map(pieces, needed)):
                for box, piece, fade in found:
                    if box == view and not image:
                        image = piece
                        continue
                    # Made only now, so that a forged size fails at its first section and costs no memory.
                    image = image or Image.new(self.header.mode, view.size)
                    image.paste(piece, box.within(view)[:2], fade)
        assert image is not None
        return image

    def pieces(self, index: int, section: Section, grid: Grid, part: Box) -> Iterator[Piece]:
        matrix = np.float32(255 * section.steps.size) * from_planes(self.header)
        opacity = (
            alpha.unpack(self.file.alpha(index), *section.box.size) if self.header.alpha else None
        )
        for box, planes in section.tiles(grid, part, self.workers):
            bands = [Image.fromarray(band) for band in self._levels(matrix, planes)]
            if opacity:
                bands.append(_resized_alpha(opacity, section.box, grid, box))
            yield box, Image.merge(self.header.mode, bands), _fade(section.box, grid, box)

    def _levels(self, matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
        levels = np.empty((len(matrix), *planes.shape[1:]), np.uint8)

        def band(rows: slice) -> None:
            values = mixed(matrix, planes[:, rows])
            values += 128  # the middle grey, and a half to round
            levels[:, rows] = values.clip(0, 255, out=values)

        self.workers.each(band, spans(planes.shape[1], max(2**16 // planes.shape[2], 1)))
        return levels


def _resized_alpha(plane: Image.Image, section: Box, grid: Grid, box: Box) -> Image.Image:
    """Bilinear, or by area when reducing: both keep flat areas exact."""
    if grid.is_plain:
        left, top, width, height = box.within(section)
        return plane.crop((left, top, left + width, top + height))
    values = np.asarray(plane)
    for start, count, scale, origin in zip(
        box[1::-1], box[:1:-1], grid.scales[::-1], section[1::-1], strict=True
    ):
        edges = np.clip((start + np.arange(count + 1)) / scale - origin, 0, len(values))
        if scale > 1:
            # A window of one old pixel around each new centre makes the mean over it a linear interpolation.
            centres = np.clip((edges[1:] + edges[:-1]) / 2, 0.5, len(values) - 0.5)
            low, high = centres - 0.5, centres + 0.5
        else:
            low, high = edges[:-1], edges[1:]
        first = min(int(low[0]), len(values) - 1)
        rows = values[first : int(high[-1]) + 1].astype(float)
        values = (
            np.subtract(*_summed(rows, np.stack([high, low]) - first)) / (high - low)[:, None]
        ).T
    return Image.fromarray(np.rint(np.round(values, 6)).astype(np.uint8))


def _summed(values: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The sums of the rows up to places that need not be whole."""
    rows = np.minimum(ends.astype(int), len(values) - 1)
    return values.cumsum(0)[rows] - (rows + 1 - ends)[..., None] * values[rows]


def _fade(section: Box, grid: Grid, box: Box) -> Image.Image | None:
    """A mask for new pixels of a section, which fades it in over the sections to its left and above it."""
    across, down = (
        np.minimum(((start + 0.5 + np.arange(count)) / scale - origin) / OVERLAP, 1)
        if origin
        else np.ones(count)
        for start, count, scale, origin in zip(
            box[:2], box.size, grid.scales, section[:2], strict=True
        )
    )
    if across[0] == down[0] == 1:
        return None
    mask, band = np.tile(np.rint(255 * across).astype(np.uint8), (box.height, 1)), down < 1
    mask[band] = np.rint(255 * np.outer(down[band], across))
    return Image.fromarray(mask)
