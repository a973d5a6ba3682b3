"""Showing decoded samples as an 8-bit picture."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from PIL import Image

from collage.codec.format.header import Header, picture_mode
from collage.images.colour import ColourConverter, look_up_palette, merge_planes
from collage.images.depth import Stretch, alpha_stretch
from collage.images.layout import labelled_bands
from collage.images.raster import Block, is_nodata
from collage.support.errors import CollageError


class Display:
    """Turns blocks of all of a file's bands into pictures.

    Args:
        header: The file's header.
        bands: One band to show as grey, or three to show as red, green and blue. They count from
            0. By default the colour labels decide.
        stretch: The black and the white of each of those. By default they are the file's own.

    Attributes:
        shown: The bands that are shown.
        mode: The mode of the pictures.
    """

    def __init__(
        self,
        header: Header,
        bands: Sequence[int] | None = None,
        stretch: Sequence[tuple[float, float]] | None = None,
    ) -> None:
        if bands and len(bands) not in (1, 3):
            raise CollageError(
                f"a picture takes one band or three, not {len(bands)}; a .tif takes any number"
            )
        layout = header.layout
        self._header = header
        self.shown = list(bands or layout.shown)
        self._is_palette = bool(layout.colormap) and self.shown == [0]
        self.mode = picture_mode(len(self.shown) == 1 and not self._is_palette, header.transparent)
        ends = stretch or [header.stretch[band] for band in self.shown]
        self._stretches = [Stretch(black, white) for black, white in ends]
        if self.shown != layout.shown:
            # Bands that the user chose are shown as they are, with no conversion from CMYK or Lab.
            unlabelled = labelled_bands(["undefined"] * len(layout.bands))
            layout = replace(layout, bands=unlabelled, white_is_zero=False)
        self._converter = ColourConverter(layout)

    def picture(self, block: Block) -> Image.Image:
        """Return the picture of one block."""
        colours = [block.samples[band] for band in self.shown]
        if self._is_palette:
            *planes, palette_opacity = look_up_palette(self._header.layout, colours[0])
            return merge_planes(planes, self._opacity(block, palette_opacity))
        pairs = zip(self._stretches, colours, strict=True)
        planes = [stretch.apply(samples) for stretch, samples in pairs]
        return self._converter.picture(planes, self._opacity(block))

    def assemble(self, size: tuple[int, int], blocks: Iterable[Block]) -> Image.Image:
        """Return the picture of blocks that cover an image of this size."""
        image = None
        for block in blocks:
            piece = self.picture(block)
            if piece.size == size:
                image = piece
                continue
            # Allocating only now means that a file with a forged size fails first, at no cost.
            if image is None:
                image = Image.new(self.mode, size)
            image.paste(piece, (block.box.left, block.box.top))
        assert image is not None
        return image

    def _opacity(self, block: Block, of_palette: np.ndarray | None = None) -> np.ndarray | None:
        header = self._header
        if not header.transparent:
            return None
        opacity = np.full(block.samples.shape[1:], 255, np.uint8)
        if of_palette is not None:
            opacity = of_palette
        if header.alpha is not None:
            alpha = block.samples[header.alpha]
            opacity = np.minimum(opacity, alpha_stretch(alpha, header.layout.white).apply(alpha))
        if header.layout.nodata is not None:
            opacity[is_nodata(block.samples[self.shown], header.layout.nodata).all(0)] = 0
        if block.samples.dtype.kind == "f":
            opacity[~np.isfinite(block.samples[self.shown]).all(0)] = 0
        if block.mask is not None:
            opacity[~block.mask] = 0
        return opacity
