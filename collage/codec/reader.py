"""The way out of the codec. The commands, the viewer, xarray and Pillow all decode through it."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from collage.arrays.extent import Box, Grid
from collage.codec.display import Display
from collage.codec.format.container import ClgFile
from collage.codec.pictures.decoder import PictureDecoder
from collage.codec.rasters.decoder import RasterDecoder
from collage.codec.runtime.model import Model
from collage.codec.runtime.workers import Workers
from collage.codec.section_cache import SectionCache
from collage.images.layout import Layout
from collage.images.picture import picture_layout
from collage.images.picture_source import PictureSource
from collage.images.raster import Block
from collage.support.errors import CollageError
from collage.support.progress import Progress


class SectionDecoder(Protocol):
    """What differs between the files of the picture coder and those of the raster coder.

    Attributes:
        at_once: How many sections may be decoded side by side, which bounds the memory.
    """

    at_once: int

    def variant(self, grid: Grid) -> Hashable:
        """Return a value that is equal for the grids that one decoded section serves."""

    def decode(self, index: int, grid: Grid) -> Any:
        """Decode as much of a section as the grid needs. The result has `nbytes`."""

    def render(self, section: Any, grid: Grid, part: Box) -> Iterator[Block]:
        """Yield a decoded section's samples for `part` of the grid's pixels."""

    def join(self, grid: Grid, rendered: Iterable[tuple[int, Iterable[Block]]]) -> Iterator[Block]:
        """Take each section's index and blocks, in the file's order, and yield each pixel once."""


class Reader:
    """Decodes any part of an open .clg file, at any scale. Any thread may use it.

    Args:
        model: The model that the file was made with.
        file: The file.
        workers: The threads to use.
        cache: Where decoded sections are kept between calls, if anywhere. Files may share one.
    """

    def __init__(
        self, model: Model, file: ClgFile, workers: Workers, cache: SectionCache | None = None
    ) -> None:
        self.file = file
        self._workers = workers
        self._cache = cache
        decoder_class = RasterDecoder if file.header.coding else PictureDecoder
        self._decoder: SectionDecoder = decoder_class(model, file, workers)

    def blocks(
        self,
        grid: Grid,
        view: Box,
        progress: bool = False,
        on_damage: Callable[[Box], None] | None = None,
    ) -> Iterator[Block]:
        """Yield all bands of the pixels of `grid` within `view`, section by section.

        Args:
            grid: The scale.
            view: The part of the grid. The blocks count from its corner.
            progress: Whether to show a bar if this takes long.
            on_damage: Called with the pixels of each damaged section, which is then skipped.
                Without it, such a section raises a `CollageError`.
        """
        needed = list(grid.parts(self.file.boxes, view))

        def render(job: tuple[int, Box]) -> tuple[int, Iterable[Block]]:
            index, part = job
            try:
                section = self._section(index, grid)
            except CollageError:
                if on_damage is None:
                    raise
                on_damage(part.within(view))
                return index, ()
            blocks = self._decoder.render(section, grid, part)
            # Magnified blocks may be too many to hold, so they are made only when they are wanted.
            return index, list(blocks) if grid.scale <= 1 else blocks

        with Progress("decoding", len(needed), progress) as bar:
            rendered = bar.counting(self._workers.map(render, needed, self._decoder.at_once))
            for block in self._decoder.join(grid, rendered):
                yield block._replace(box=block.box.within(view))

    def _section(self, index: int, grid: Grid) -> Any:
        if self._cache is None:
            return self._decoder.decode(index, grid)
        key = self.file, index, self._decoder.variant(grid)
        return self._cache.get(key, lambda: self._decoder.decode(index, grid))


@dataclass(frozen=True)
class View:
    """The part of a file that a user has asked for.

    Attributes:
        reader: The file's reader.
        grid: The scale.
        box: The part of the grid.
        bands: The bands, counted from 0, or None for all.
        progress: Whether to show a bar if decoding takes long.
    """

    reader: Reader
    grid: Grid
    box: Box
    bands: Sequence[int] | None = None
    progress: bool = False

    @property
    def layout(self) -> Layout:
        """The size, the type and the metadata of what `blocks` yields."""
        layout = self.reader.file.layout.of_view(self.grid, self.box)
        if not self.bands:
            return layout
        has_mask = layout.has_mask or self._alpha_to_mask() is not None
        return replace(layout.of_bands(self.bands), has_mask=has_mask)

    def blocks(self) -> Iterator[Block]:
        """Yield the samples in their own type. They are decoded as they are asked for."""
        alpha = self._alpha_to_mask()
        for block in self.reader.blocks(self.grid, self.box, self.progress):
            if not self.bands:
                yield block
                continue
            mask = block.mask
            if alpha is not None:
                visible = block.samples[alpha] != 0
                mask = visible if mask is None else visible & mask
            yield Block(block.box, block.samples[list(self.bands)], mask)

    def picture(self) -> PictureSource:
        """Return the 8-bit picture."""
        display = Display(self.reader.file.header, self.bands)
        blocks = self.reader.blocks(self.grid, self.box, self.progress)
        image = display.assemble(self.box.size, blocks)
        return PictureSource(picture_layout(self.layout, image.mode), image)

    def _alpha_to_mask(self) -> int | None:
        """Return the alpha band if the chosen bands leave it out. It still hides what it hid."""
        header = self.reader.file.header
        if not self.bands or header.alpha is None or list(self.bands) == [header.alpha]:
            return None
        return header.alpha if header.layout.of_bands(self.bands).alpha is None else None
