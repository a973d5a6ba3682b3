"""A .clg file of either kind, as a picture or as a raster."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from PIL import Image

from collage.arrays.extent import Box, Grid
from collage.codec.decoder import Decoder
from collage.codec.format.container import ClgFile
from collage.codec.rasters.decoder import RasterDecoder
from collage.codec.rasters.display import Display
from collage.codec.runtime.model import Model
from collage.codec.runtime.workers import Workers
from collage.images import geo
from collage.images.layout import Layout
from collage.images.raster import Block, InMemory, blocks_of
from collage.support.errors import CollageError


@dataclass(frozen=True)
class View:
    """The pixels of `grid` within `box`. bands: those that are wanted, counted from 0, or None for the usual ones."""

    model: Model
    file: ClgFile
    grid: Grid
    box: Box
    bands: Sequence[int] | None
    workers: Workers
    progress: bool = False

    def picture(self) -> Image.Image:
        header = self.file.header
        if self.bands and len(self.bands) not in (1, 3):
            raise CollageError(
                f"a picture takes one band or three, not {len(self.bands)}; a .tif takes any number"
            )
        if header.raster:
            blocks = RasterDecoder(self.model, self.file, self.workers).blocks(
                self.grid, self.box, self.progress
            )
            image = Display.usual(header.raster, header.alpha, self.bands).whole(
                self.box.size, blocks
            )
        else:
            image = Decoder(self.model, self.file, self.workers).image(
                self.grid, self.box, self.progress
            )
            if self.bands:
                channels = image.split()
                chosen = [*(channels[band] for band in self.bands), *channels[-1:] * header.alpha]
                image = Image.merge(
                    ("L" if len(self.bands) == 1 else "RGB") + "A" * header.alpha, chosen
                )
        metadata = header.metadata() | {
            geo.INFO_KEY: geo.of_view(header.georeference(), self.grid, self.box)
        }
        image.info = {
            key: value
            for key, value in metadata.items()
            if value and not (self.bands and key == "icc_profile")
        }
        return image

    def raster(self) -> tuple[Layout, Iterator[Block]]:
        """The blocks of a raster's file are decoded as they are drawn."""
        if description := self.file.header.raster:
            layout = description.layout.of_view(self.grid, self.box)
            blocks = RasterDecoder(self.model, self.file, self.workers).blocks(
                self.grid, self.box, self.progress
            )
        else:
            source = InMemory.of_image(
                View(
                    self.model, self.file, self.grid, self.box, None, self.workers, self.progress
                ).picture()
            )
            layout, blocks = source.layout, iter(blocks_of(source))
        if not (chosen := list(self.bands or ())):
            return layout, blocks
        alpha = description.coding.alpha if description else layout.alpha
        as_mask = alpha is not None and layout.of_bands(chosen).alpha is None and chosen != [alpha]

        def of_bands(block: Block) -> Block:
            """Alpha that is left out still hides what it hid."""
            opaque = block.samples[alpha] != 0 if as_mask else None
            mask = (
                block.mask
                if opaque is None
                else opaque
                if block.mask is None
                else opaque & block.mask
            )
            return Block(block.box, block.samples[chosen], mask)

        return replace(layout.of_bands(chosen), has_mask=layout.has_mask or as_mask), map(
            of_bands, blocks
        )
