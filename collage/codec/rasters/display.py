"""A raster's samples as an 8-bit picture."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from PIL import Image

from collage.codec.format.description import Description
from collage.images.depth import linear, opaque_level
from collage.images.raster import Block, is_nodata


@dataclass(frozen=True)
class Display:
    """shown: one band, or three for red, green and blue. stretch: the black and the white of each of those."""

    description: Description
    shown: Sequence[int]
    stretch: Sequence[tuple[float, float]]
    transparent: bool

    @classmethod
    def usual(
        cls, description: Description, transparent: bool, shown: Sequence[int] | None = None
    ) -> "Display":
        shown = shown or description.layout.shown
        return cls(
            description, shown, [description.coding.stretch[band] for band in shown], transparent
        )

    @property
    def _is_palette(self) -> bool:
        return bool(self.description.layout.colormap) and list(self.shown) == [0]

    @property
    def mode(self) -> str:
        return (
            "L" if len(self.shown) == 1 and not self._is_palette else "RGB"
        ) + "A" * self.transparent

    def picture(self, block: Block) -> Image.Image:
        layout, alpha, samples = (
            self.description.layout,
            self.description.coding.alpha,
            block.samples[list(self.shown)],
        )
        if self._is_palette:
            *planes, opacity = np.array(layout.colormap, np.uint8).T.take(
                np.nan_to_num(samples[0]).astype(np.intp), 1, mode="clip"
            )
        else:
            planes = [linear(*ends)(band) for band, ends in zip(samples, self.stretch, strict=True)]
            opacity = np.full(samples.shape[1:], 255, np.uint8)
        if self.transparent:
            if alpha is not None:
                opacity = linear(0, opaque_level(block.samples[alpha]))(block.samples[alpha])
            opacity[is_nodata(samples, layout.nodata).all(0) | ~np.isfinite(samples).all(0)] = 0
            planes.append(opacity if block.mask is None else opacity * block.mask)
        return Image.merge(
            self.mode, [Image.fromarray(np.ascontiguousarray(plane)) for plane in planes]
        )

    def whole(self, size: tuple[int, int], blocks: Iterable[Block]) -> Image.Image:
        image = None
        for block in blocks:
            # Made only now, so that a forged size fails at its first section and costs no memory.
            image = image or Image.new(self.mode, size)
            image.paste(self.picture(block), block.box[:2])
        assert image is not None
        return image
