"""An 8-bit PIL image as a `Source`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from PIL import Image

from collage.arrays.extent import Box, central_crop, crop
from collage.images.layout import Layout
from collage.images.raster import Block, bands_first


@dataclass(frozen=True)
class PictureSource:
    """A `Source` that is its own picture, which spares copying a large image.

    Attributes:
        layout: Its metadata. The image's own `info` does not count.
        image: In mode L, LA, RGB or RGBA.
        is_borrowed: Whether the image is the caller's, and must not be changed.
        contrast: For a faint picture of deeper samples, the share of the usual range that it uses.
    """

    layout: Layout
    image: Image.Image
    is_borrowed: bool = False
    contrast: float | None = None

    def read(self, box: Box, bands: Sequence[int] | None = None) -> Block:
        """Read a rectangle of these bands, or of all bands."""
        samples = bands_first(np.asarray(crop(self.image, *box)))
        return Block(box, samples if bands is None else samples[list(bands)], None)

    def central_alpha(self) -> np.ndarray:
        """Return enough of the alpha, from the middle of the picture, to judge what it holds."""
        return np.asarray(central_crop(self.image, 1024).getchannel("A"))
