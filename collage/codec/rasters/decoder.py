"""From a .clg file of a raster to its samples, or to any part of them at any scale."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from collage.arrays.extent import Box, Grid
from collage.codec.format import lossless, packing
from collage.codec.format.container import ClgFile
from collage.codec.format.entropy import Reader
from collage.codec.model.blocks import BLOCK
from collage.codec.model.steps import Steps
from collage.codec.rasters.components import Frame, centred, is_ordinary
from collage.codec.rasters.residuals import ResidualReader
from collage.codec.rasters.section import (
    AT_ONCE,
    BLANK,
    CODED,
    MENDED,
    VERBATIM,
    Bands,
    Parts,
    exact_components,
)
from collage.codec.runtime.model import Model
from collage.codec.runtime.scaling import Depth, Section, depth_for, planes_of
from collage.codec.runtime.stream import read_code
from collage.codec.runtime.workers import Workers
from collage.images.raster import Block, is_nodata
from collage.support.progress import Progress


@dataclass
class RasterSection:
    """samples: (band, height, width), final but for those that are `open`: bool (lossy band, height, width).

    The open ones come from `planes`, through `frame`, at whatever scale is asked for.
    """

    box: Box
    samples: np.ndarray
    mask: np.ndarray | None
    open: np.ndarray | None = None
    frame: Frame | None = None
    planes: Section | None = None

    @property
    def nbytes(self) -> int:
        arrays = [
            part
            for part in (self.samples, self.mask, self.open)
            if part is not None and any(part.strides)
        ]
        return sum(part.nbytes for part in (*arrays, self.planes) if part is not None)


class RasterDecoder:
    def __init__(self, model: Model, file: ClgFile, workers: Workers) -> None:
        assert file.header.raster
        self.model, self.file, self.workers, self.bands = (
            model,
            file,
            workers,
            Bands(file.header.raster),
        )
        self.layout, self.coding = file.header.raster.layout, file.header.raster.coding

    def blocks(self, grid: Grid, view: Box, progress: bool = False) -> Iterator[Block]:
        """`view` counts the pixels of `grid`, and the blocks count from its corner."""
        needed = list(grid.parts(self.file.boxes, view))

        def decoded(job: tuple[int, Box]) -> Iterator[Block]:
            blocks = self.pieces(self.section(job[0], grid), grid, job[1])
            return (
                iter(list(blocks)) if grid.scale <= 1 else blocks
            )  # magnified ones are made only when wanted

        with Progress("decoding", len(needed), progress) as bar:
            for blocks in bar.counting(self.workers.map(decoded, needed, AT_ONCE)):
                yield from (block._replace(box=block.box.within(view)) for block in blocks)

    def section(self, index: int, grid: Grid) -> RasterSection:
        """It serves all grids of the same depth that are plain, or that are not."""
        box, parts, lossy = (
            self.file.boxes[index],
            Parts.from_bytes(self.file.payload(index)),
            self.coding.lossy,
        )
        shape, dtype, masks = (box.height, box.width), self.layout.dtype, int(self.layout.has_mask)
        planes = lossless.unpack_planes(
            parts.states, (masks + len(lossy) * bool(parts.frame), *shape), "mask"
        )
        mask, states = planes[0] == 0 if masks else None, planes[masks:]
        if not parts.frame:
            section = RasterSection(
                box,
                lossless.unpack(parts.exact, (len(self.layout.bands), *shape), dtype, "section"),
                mask,
            )
            return section if grid.is_plain or not lossy else self._opened(section)
        frame, whole = (
            Frame.from_bytes(parts.frame, len(lossy), dtype),
            (len(self.layout.bands), *shape),
        )
        # Reduced, the model's picture is near enough. Otherwise a bounded file has better samples than that.
        bounded = self.coding.max_error is not None and grid.scale > 1 / 2
        if bounded or parts.states or self.coding.exact:
            samples, kept = np.zeros(whole, dtype), list(self.coding.exact)
            samples[kept] = lossless.unpack(parts.exact, (len(kept), *shape), dtype, "section")
            section = RasterSection(box, samples, mask, states == CODED, frame)
        else:  # all are open, and a reduced decode should not pay for arrays of the full size
            samples = np.broadcast_to(np.zeros((), dtype), whole)
            section = RasterSection(box, samples, mask, np.broadcast_to(True, whole), frame)
        if bounded:
            self._read_bounded(section, parts, (states == CODED) | (states == MENDED))
        else:
            section.planes = self._read_planes(parts.stream, frame, box, depth_for(grid.scale))
        if parts.states:
            self._fill_in(samples, states, parts.verbatim)
        if not bounded:
            return section
        return RasterSection(box, samples, mask) if grid.is_plain else self._opened(section)

    def pieces(self, section: RasterSection, grid: Grid, part: Box) -> Iterator[Block]:
        """Masks, classes and other exact samples are taken from under the centres of the new pixels."""
        tiles: Iterator[tuple[Box, np.ndarray | None]] = ((tile, None) for tile in part.tiles(1024))
        for box, planes in (
            section.planes.tiles(grid, part, self.workers) if section.planes else tiles
        ):
            nearest = (
                box.within(section.box).slices
                if grid.is_plain
                else np.ix_(*grid.centres(box, section.box))
            )
            samples = section.samples[:, *nearest].copy()
            if planes is not None and section.frame and section.open is not None:
                for band, steps in enumerate(section.frame.bands(planes)):
                    values = self.bands.settle(
                        section.frame, band, self.bands.values(section.frame, band, steps)
                    )
                    np.copyto(
                        samples[self.coding.lossy[band]], values, where=section.open[band][*nearest]
                    )
            yield Block(box, samples, None if section.mask is None else section.mask[*nearest])

    def _read_planes(self, stream: bytes, frame: Frame, box: Box, depth: Depth) -> Section:
        streams, tuned, triples = (
            packing.split(stream, frame.triples, "section"),
            self.file.header.perceptual,
            [],
        )
        for own in streams:
            reader = Reader(self.model.coders, own)
            code, steps = read_code(
                self.model, reader, box.size, frame.index, tuned, self.workers, depth.groups
            )
            triples.append(planes_of(self.model, code, steps, depth, self.workers))
        return Section(self.model, box, np.concatenate(triples), depth.reduction, steps)

    def _read_bounded(self, section: RasterSection, parts: Parts, coded: np.ndarray) -> None:
        assert section.frame
        frame, (width, height), components = section.frame, section.box.size, list[np.ndarray]()
        for own in packing.split(parts.stream, frame.triples, "section"):
            code, steps = read_code(
                self.model,
                Reader(self.model.coders, own),
                (width, height),
                frame.index,
                None,
                self.workers,
            )
            components.extend(
                exact_components(self.model, code, steps, (width, height), self.workers)
            )
        reader, whole = ResidualReader(parts.residuals[1:]), parts.residuals[:1] == b"\1"
        if not self.bands.quantum(whole) > 0:
            raise packing.damaged("section")
        for number, layer in zip(
            self.coding.lossy, self.bands.layers(frame, components, coded, whole), strict=True
        ):
            reader.read(layer, section.samples[number])
        reader.finish()

    def _fill_in(self, samples: np.ndarray, states: np.ndarray, verbatim: bytes) -> None:
        stored = states >= VERBATIM
        values = lossless.unpack(
            verbatim, (1, 1, int(stored.sum())), self.layout.dtype, "section"
        ).ravel()
        for band, number in enumerate(self.coding.lossy):
            samples[number][states[band] == BLANK] = self.bands.blank(band) or 0
            count = np.count_nonzero(stored[band])
            samples[number][stored[band]], values = values[:count], values[count:]

    def _opened(self, section: RasterSection) -> RasterSection:
        """With its final samples as planes again, so that they can be resized. The step only tells the magnifier how
        much noise to expect, so the file's own will do for a section that was coded with another, or with none.
        """
        samples, index, unit = (
            section.samples[self.coding.lossy],
            self.file.header.step_index,
            self.coding.unit,
        )
        usable = np.stack(
            [~is_nodata(own, self.bands.blank(band)) for band, own in enumerate(samples)]
        )
        usable &= is_ordinary(samples) & ~self.bands.hidden(section.samples, section.mask)
        planes, levels = centred(samples, usable, self.bands.gains, unit)
        steps = Steps.flat(index, *section.box.size)
        frame = Frame(steps.size, index, levels, Frame.principal(planes, levels).axes)
        planes = np.concatenate([frame.triple(number, planes) for number in range(frame.triples)])
        planes = np.pad(
            planes, ((0, 0), *((0, -side % BLOCK) for side in planes.shape[1:])), "edge"
        )
        return RasterSection(
            section.box,
            section.samples,
            section.mask,
            usable,
            frame,
            Section(self.model, section.box, planes, 1, steps),
        )
