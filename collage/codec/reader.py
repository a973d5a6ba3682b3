"""The way out of the codec. The commands, the viewer, xarray and Pillow all decode through it."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, Protocol

import numpy as np

from collage.arrays.extent import Box, Grid
from collage.codec.display import Display
from collage.codec.format.container import ClgFile
from collage.codec.pictures.decoder import PictureDecoder
from collage.codec.rasters.decoder import RasterDecoder
from collage.codec.runtime.model import Model
from collage.codec.runtime.workers import Workers
from collage.codec.section_cache import SectionCache
from collage.codec.streams import BATCH_CELLS, CodeReader, Stream, batches, cells_in
from collage.images.layout import Layout
from collage.images.picture import picture_layout
from collage.images.picture_source import PictureSource
from collage.images.raster import Block, storable_nodata
from collage.support.errors import CollageError, ReadError
from collage.support.progress import Progress

_FILLER_SIDE = 1024  # the side of the squares in which a damaged section is filled in

Part = tuple[int, Box]  # a section's index, and the pixels of it that are wanted
Rendered = tuple[int, Iterable[Block]]  # a section's index, and its blocks


class SectionDecoder(Protocol):
    """What differs between the files of the picture coder and those of the raster coder.

    Attributes:
        at_once: How many sections may be decoded side by side, which bounds the memory.
    """

    at_once: int

    def cache_key(self, grid: Grid) -> Hashable:
        """Return a key. Grids that have the same one can share a decoded section."""

    def streams(self, index: int, grid: Grid) -> list[Stream]:
        """Return the streams that `decode` will read."""

    def decode(self, index: int, grid: Grid, codes: CodeReader) -> Any:
        """Decode as much of a section as the grid needs. The result has `nbytes`."""

    def render(self, section: Any, grid: Grid, part: Box) -> Iterator[Block]:
        """Yield a decoded section's samples for `part` of the grid's pixels."""

    def join(self, grid: Grid, rendered: Iterable[Rendered]) -> Iterator[Block]:
        """Take the sections' blocks in the file's order, and yield each pixel once."""


class Reader:
    """Decodes any part of an open .clg file, at any scale. Any thread may use it.

    Args:
        model: The model that the file was made with.
        file: The file.
        workers: The threads to use.
        cache: Where decoded sections are kept between calls, if anywhere. Files may share one.
        fast: Whether to leave out the post-filter.
    """

    def __init__(
        self,
        model: Model,
        file: ClgFile,
        workers: Workers,
        cache: SectionCache | None = None,
        fast: bool = False,
    ) -> None:
        self.file = file
        self._model = model
        self._workers = workers
        self._cache = cache
        decoder_class = RasterDecoder if file.header.is_raster else PictureDecoder
        self._decoder: SectionDecoder = decoder_class(model, file, workers, fast)

    def blocks(
        self,
        grid: Grid,
        window: Box,
        progress: bool = False,
        on_damage: Callable[[Box], None] | None = None,
    ) -> Iterator[Block]:
        """Yield all bands of the pixels of `grid` within `window`, section by section.

        Args:
            grid: The scale.
            window: The part of the grid. The blocks count from its corner.
            progress: Whether to show a bar if this takes long.
            on_damage: Called with the pixels of each damaged section, whose blocks are then masked.
                Without it, such a section raises a `CollageError`.
        """
        parts = list(grid.parts(self.file.boxes, window))
        self.file.expect([index for index, _ in parts if not self._is_cached(index, grid)])
        sizes = [self.file.boxes[index].size for index, _ in parts]
        jobs = [parts[span] for span in batches(sizes)]

        def render_batch(batch: list[Part]) -> list[Rendered]:
            codes = self._read_ahead([index for index, _ in batch], grid)
            return [render(index, part, codes) for index, part in batch]

        def render(index: int, part: Box, codes: CodeReader) -> Rendered:
            try:
                section = self._section(index, grid, codes)
            except CollageError as error:
                if on_damage is None or isinstance(error, ReadError):
                    raise
                on_damage(part.within(window))
                return index, _masked_blocks(self.file.layout, part)
            blocks = self._decoder.render(section, grid, part)
            # Magnified blocks may be too many to hold, so they are made only when they are wanted.
            return index, list(blocks) if grid.scale <= 1 else blocks

        with Progress("decoding", len(parts), progress) as bar:
            results = self._workers.map(render_batch, jobs, self._decoder.at_once)
            for block in self._decoder.join(grid, bar.counting(chain.from_iterable(results))):
                yield block._replace(box=block.box.within(window))

    def _key(self, index: int, grid: Grid) -> Hashable:
        return self.file, index, self._decoder.cache_key(grid)

    def _is_cached(self, index: int, grid: Grid) -> bool:
        return self._cache is not None and self._key(index, grid) in self._cache

    def _read_ahead(self, indexes: list[int], grid: Grid) -> CodeReader:
        """Return a `CodeReader` that has already read the small sections' streams, in batches.

        A large section's streams are read one at a time later, since they take much more memory.
        """
        codes = CodeReader(self._model, self.file, self._workers)
        streams = []
        for index in indexes:
            is_small = 2 * cells_in(self.file.boxes[index].size) <= BATCH_CELLS
            if is_small and not self._is_cached(index, grid):
                streams += self._streams_if_intact(index, grid)
        if len(streams) > 1:
            codes.read_ahead(streams)
        return codes

    def _streams_if_intact(self, index: int, grid: Grid) -> list[Stream]:
        try:
            return self._decoder.streams(index, grid)
        except ReadError:
            raise
        except CollageError:
            return []  # Decoding the section will report it.

    def _section(self, index: int, grid: Grid, codes: CodeReader) -> Any:
        decode = partial(self._decoder.decode, index, grid, codes)
        if self._cache is None:
            return decode()
        return self._cache.get(self._key(index, grid), decode)


def _masked_blocks(layout: Layout, part: Box) -> Iterator[Block]:
    """Yield what stands in for a damaged section."""
    fill = storable_nodata(layout.nodata, layout.dtype) or 0
    for box in part.tiles(_FILLER_SIDE):
        samples = np.full((len(layout.bands), box.height, box.width), fill, layout.dtype)
        yield Block(box, samples, np.zeros((box.height, box.width), bool))


@dataclass(frozen=True)
class View:
    """The part of a file that a user has asked for.

    Attributes:
        reader: The file's reader.
        grid: The scale.
        box: The part of the grid.
        bands: The bands, counted from 0, or None for all.
        progress: Whether to show a bar if decoding takes long.
        masks_damage: Whether damaged sections are masked, instead of being an error.
    """

    reader: Reader
    grid: Grid
    box: Box
    bands: Sequence[int] | None = None
    progress: bool = False
    masks_damage: bool = False

    @property
    def layout(self) -> Layout:
        """The size, the type and the metadata of what `blocks` yields."""
        layout = self.reader.file.layout.of_view(self.grid, self.box)
        if self.bands:
            layout = layout.of_bands(self.bands)
        if self.masks_damage or self._alpha_to_mask() is not None:
            layout = replace(layout, has_mask=True)
        return layout

    def blocks(self) -> Iterator[Block]:
        """Yield the samples in their own type. They are decoded as they are asked for."""
        alpha = self._alpha_to_mask()
        for block in self._all_bands():
            mask = block.mask
            if alpha is not None:
                visible = block.samples[alpha] != 0
                mask = visible if mask is None else visible & mask
            if self.masks_damage and mask is None:
                mask = np.ones(block.samples.shape[1:], bool)
            samples = block.samples[list(self.bands)] if self.bands else block.samples
            yield Block(block.box, samples, mask)

    def picture(self) -> PictureSource:
        """Return the 8-bit picture."""
        header = self.reader.file.header
        if self.masks_damage:
            header = replace(header, transparent=True)
        image = Display(header, self.bands).assemble(self.box.size, self._all_bands())
        return PictureSource(picture_layout(self.layout, image.mode), image)

    def _all_bands(self) -> Iterator[Block]:
        on_damage = (lambda _: None) if self.masks_damage else None
        return self.reader.blocks(self.grid, self.box, self.progress, on_damage)

    def _alpha_to_mask(self) -> int | None:
        """Return the index of the alpha band if it has to become a mask, and otherwise None.

        That is so if the chosen bands have no alpha, since transparent pixels must stay hidden.
        """
        header = self.reader.file.header
        if not self.bands or header.alpha is None or list(self.bands) == [header.alpha]:
            return None
        return header.alpha if header.layout.of_bands(self.bands).alpha is None else None
