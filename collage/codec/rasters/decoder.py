"""From the sections of a raster to its samples, at any scale."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from collage.arrays.extent import Box, Grid
from collage.codec import lossless
from collage.codec.format import packing
from collage.codec.format.container import ClgFile
from collage.codec.model.blocks import BLOCK
from collage.codec.model.steps import Steps
from collage.codec.rasters.components import Projection, centre, is_ordinary
from collage.codec.rasters.residuals import ResidualReader
from collage.codec.rasters.section import (
    BLANK,
    CODED,
    CORRECTED,
    SECTIONS_AT_ONCE,
    VERBATIM,
    LossyBands,
    Parts,
    exact_components,
)
from collage.codec.runtime.model import Model
from collage.codec.runtime.scaling import Section, depth_for, planes_of
from collage.codec.runtime.workers import Workers
from collage.codec.streams import CodeReader, Stream
from collage.images.raster import Block, is_nodata

_TILE = 1024  # new pixels a side that are looked up at once


@dataclass(frozen=True)
class Resizable:
    """The samples of a section that are computed anew at whatever scale is asked for.

    Attributes:
        where: Booleans (lossy band, height, width) that say which samples those are.
        components: Their principal components.
        projection: The way from those to the bands.
    """

    where: np.ndarray
    components: Section
    projection: Projection


@dataclass(frozen=True)
class RasterSection:
    """A decoded section.

    Attributes:
        fixed: All bands at the full size. They are resized by taking the nearest sample, which
            suits masks, classes and exact bands.
        resizable: The lossy samples, which are interpolated and then replace those of `fixed`.
        is_complete: Whether `fixed` also holds the lossy samples, so that `resizable` is needed
            only at other scales.
    """

    fixed: Block
    resizable: Resizable | None = None
    is_complete: bool = False

    @property
    def nbytes(self) -> int:
        """The memory that it takes."""
        total = _memory_of(self.fixed.samples) + _memory_of(self.fixed.mask)
        if self.resizable:
            total += _memory_of(self.resizable.where) + self.resizable.components.nbytes
        return total


def _memory_of(array: np.ndarray | None) -> int:
    """An array that is broadcast from one value takes none."""
    return array.nbytes if array is not None and any(array.strides) else 0


class RasterDecoder:
    """A `SectionDecoder` for a file of the raster coder."""

    at_once = SECTIONS_AT_ONCE

    def __init__(self, model: Model, file: ClgFile, workers: Workers, fast: bool) -> None:
        assert file.header.coding
        self._fast = fast
        self._model = model
        self._file = file
        self._workers = workers
        self._layout = file.header.layout
        self._coding = file.header.coding
        self._lossy_bands = LossyBands(self._layout, self._coding)

    def cache_key(self, grid: Grid) -> Hashable:
        """Return a key. Grids that have the same one can share a decoded section."""
        return depth_for(grid.scale, self._fast), self._is_final(grid)

    def streams(self, index: int, grid: Grid) -> list[Stream]:
        """Return the section's streams, of which there is one for each three components."""
        parts = Parts.from_bytes(self._file.payload(index))
        if not parts.projection:
            return []
        lossy_count = len(self._coding.lossy)
        projection = Projection.from_bytes(parts.projection, lossy_count, self._layout.dtype)
        groups = None if self._needs_residuals(grid) else depth_for(grid.scale).groups
        return _streams_of(parts, projection, self._file.boxes[index], groups)

    def decode(self, index: int, grid: Grid, codes: CodeReader) -> RasterSection:
        """Decode as much of a section as the grid needs."""
        box = self._file.boxes[index]
        parts = Parts.from_bytes(self._file.payload(index))
        mask, states = self._unpack_states(parts, box)
        if not parts.projection:
            samples = self._unpack(parts.exact, len(self._layout.bands), box)
            return self._from_final_samples(Block(box, samples, mask), grid)

        lossy_count = len(self._coding.lossy)
        projection = Projection.from_bytes(parts.projection, lossy_count, self._layout.dtype)
        if self._needs_residuals(grid):
            samples = self._exact_bands(parts, box)
            self._read_residuals(parts, projection, states, box, codes, out=samples)
            self._restore_uncoded(parts, states, out=samples)
            return self._from_final_samples(Block(box, samples, mask), grid)

        components = self._read_components(parts, projection, box, grid, codes)
        if parts.states or self._coding.exact:
            samples = self._exact_bands(parts, box)
            self._restore_uncoded(parts, states, out=samples)
            where = states == CODED
        else:
            # A reduced decode should not pay for arrays of the full size.
            shape = lossy_count, box.height, box.width
            samples = np.broadcast_to(np.zeros((), self._layout.dtype), shape)
            where = np.broadcast_to(True, shape)
        return RasterSection(Block(box, samples, mask), Resizable(where, components, projection))

    def render(self, section: RasterSection, grid: Grid, part: Box) -> Iterator[Block]:
        """Yield a section's samples for `part` of the grid's pixels.

        Masks, classes and other fixed samples are taken from under the centres of the new pixels.
        """
        fixed = section.fixed
        resizable = section.resizable
        if resizable is None or (section.is_complete and grid.is_unscaled):
            for box in part.tiles(_TILE):
                yield _nearest(fixed, box, _nearest_index(fixed.box, grid, box))
            return
        for box, components in resizable.components.tiles(grid, part, self._workers):
            pixels = _nearest_index(fixed.box, grid, box)
            block = _nearest(fixed, box, pixels)
            for lossy_index, in_steps in enumerate(resizable.projection.to_bands(components)):
                band = self._coding.lossy[lossy_index]
                samples = self._lossy_bands.to_samples(resizable.projection, lossy_index, in_steps)
                is_resizable = resizable.where[lossy_index][pixels]
                np.copyto(block.samples[band], samples, where=is_resizable)
            yield block

    def join(self, grid: Grid, rendered: Iterable[tuple[int, Iterable[Block]]]) -> Iterator[Block]:
        """Yield the blocks as they are, since the sections do not overlap."""
        for _, blocks in rendered:
            yield from blocks

    def _is_final(self, grid: Grid) -> bool:
        """Return whether a bounded file is read at its own size, so that no resizing is needed."""
        return grid.is_unscaled and self._coding.is_bounded

    def _needs_residuals(self, grid: Grid) -> bool:
        """Return whether the residuals that enforce the error bound have to be decoded.

        At half the size or less, the model's samples are near enough, unless they are labels.
        """
        if self._coding.max_error is None:
            return False
        return grid.scale > 1 / 2 or bool(self._coding.classes)

    def _unpack(self, packed: bytes, bands: int, box: Box) -> np.ndarray:
        shape = bands, box.height, box.width
        return lossless.unpack(packed, shape, self._layout.dtype, "section")

    def _unpack_states(self, parts: Parts, box: Box) -> tuple[np.ndarray | None, np.ndarray]:
        """Return the mask or None, and the states of the lossy bands."""
        mask_planes = 1 if self._layout.has_mask else 0
        state_planes = len(self._coding.lossy) if parts.projection else 0
        shape = mask_planes + state_planes, box.height, box.width
        planes = lossless.unpack_planes(parts.states, shape, "mask")
        mask = planes[0] == 0 if self._layout.has_mask else None
        return mask, planes[mask_planes:]

    def _exact_bands(self, parts: Parts, box: Box) -> np.ndarray:
        """Return all bands, of which the lossy ones are still zero."""
        samples = np.zeros((len(self._layout.bands), box.height, box.width), self._layout.dtype)
        exact = list(self._coding.exact)
        samples[exact] = self._unpack(parts.exact, len(exact), box)
        return samples

    def _read_components(
        self, parts: Parts, projection: Projection, box: Box, grid: Grid, codes: CodeReader
    ) -> Section:
        depth = depth_for(grid.scale, self._fast)
        triples = []
        for stream in _streams_of(parts, projection, box, depth.groups):
            code, steps = codes.read(stream)
            triples.append(planes_of(self._model, code, steps, depth, self._workers))
        # All triples of a section are coded with the same steps, so the last one's will do.
        return Section(self._model, box, np.concatenate(triples), depth.reduction, steps)

    def _read_residuals(
        self,
        parts: Parts,
        projection: Projection,
        states: np.ndarray,
        box: Box,
        codes: CodeReader,
        out: np.ndarray,
    ) -> None:
        """Write the coded samples of the lossy bands into `out`, which has all bands."""
        components: list[np.ndarray] = []
        for stream in _streams_of(parts, projection, box, groups=None):
            code, steps = codes.read(stream)
            components.extend(exact_components(self._model, code, steps, box.size, self._workers))
        # The first byte is 1 if the coded samples are whole numbers, even if their type is a float.
        are_whole = parts.residuals[:1] == b"\1"
        reader = ResidualReader(parts.residuals[1:])
        for lossy_index in range(len(states)):
            if not self._lossy_bands.quantum(lossy_index, are_whole) > 0:
                raise packing.damaged("section")
        coded = (states == CODED) | (states == CORRECTED)
        residual_bands = self._lossy_bands.residual_bands(projection, components, coded, are_whole)
        for band, residual_band in zip(self._coding.lossy, residual_bands, strict=True):
            reader.read(residual_band, out[band])
        reader.finish()

    def _restore_uncoded(self, parts: Parts, states: np.ndarray, out: np.ndarray) -> None:
        """Write the blank samples, and those that are stored as they are."""
        if not parts.states:
            return
        is_stored = states >= VERBATIM  # which includes CORRECTED
        shape = 1, 1, int(is_stored.sum())
        values = lossless.unpack(parts.verbatim, shape, self._layout.dtype, "section").ravel()
        start = 0
        for lossy_index, band in enumerate(self._coding.lossy):
            is_blank = states[lossy_index] == BLANK
            out[band][is_blank] = self._lossy_bands.blank_value(lossy_index) or 0
            stop = start + int(is_stored[lossy_index].sum())
            out[band][is_stored[lossy_index]] = values[start:stop]
            start = stop

    def _from_final_samples(self, block: Block, grid: Grid) -> RasterSection:
        """At another scale, turn the lossy bands into components again, which can be resized."""
        lossy = self._coding.lossy
        are_all_classes = set(lossy) <= set(self._coding.classes)
        if self._is_final(grid) or are_all_classes:
            return RasterSection(block)
        samples = block.samples[lossy]
        usable = is_ordinary(samples) & ~self._lossy_bands.hidden(block.samples, block.mask)
        for lossy_index, band in enumerate(lossy):
            blank = self._lossy_bands.blank_value(lossy_index)
            usable[lossy_index] &= ~is_nodata(samples[lossy_index], blank)
            if band in self._coding.classes:
                usable[lossy_index] = False
        centred = centre(samples, usable, self._lossy_bands.gains, self._coding.unit)

        # The step only tells the magnifier how much noise to expect, so the file's own will do.
        steps = Steps.flat(self._file.header.step_index, *block.box.size)
        projection = replace(Projection.principal(centred), step=steps.size, step_index=steps.index)
        triples = [projection.triple(index, centred.planes) for index in range(projection.triples)]
        padding = ((0, 0), (0, -block.box.height % BLOCK), (0, -block.box.width % BLOCK))
        planes = np.pad(np.concatenate(triples), padding, "edge")
        components = Section(self._model, block.box, planes, 1, steps)
        return RasterSection(block, Resizable(usable, components, projection), is_complete=True)


def _streams_of(parts: Parts, projection: Projection, box: Box, groups: int | None) -> list[Stream]:
    contents = packing.split(parts.streams, projection.triples, "section")
    return [Stream(content, box.size, projection.step_index, groups) for content in contents]


def _nearest_index(section: Box, grid: Grid, box: Box) -> tuple:
    """Return the index, into a section's rows and columns, of the pixels under new ones."""
    if grid.is_unscaled:
        return box.within(section).slices
    return np.ix_(*grid.centres(box, section))


def _nearest(fixed: Block, box: Box, pixels: tuple) -> Block:
    """Return the block for `box` that is made of the pixels from `_nearest_index`."""
    mask = None if fixed.mask is None else fixed.mask[pixels]
    return Block(box, fixed.samples[:, *pixels].copy(), mask)
