"""Blending a picture's overlapping sections as they are decoded, without holding the picture."""

from collections.abc import Iterable, Iterator

import numpy as np

from collage.arrays.extent import Box, Grid
from collage.codec.format.sections import OVERLAP
from collage.images.raster import Block


class OverlapBlender:
    """Fades each section in over those to its left and above it.

    Only the margins that later sections still have to be blended with are kept. A masked block
    stands for a damaged section. Where it overlaps an intact one, only the intact one is used.

    Args:
        grid: The pixels that the blocks count in.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._margins: list[Block] = []

    def add_section(self, section: Box, blocks: Iterable[Block]) -> Iterator[Block]:
        """Take the blocks of the next section in row-major order, and yield their final parts."""
        own_pixels = self._grid.cover(section)
        assert own_pixels
        self._margins = [margin for margin in self._margins if margin.box.bottom > own_pixels.top]
        earlier = [margin for margin in self._margins if margin.box.overlap(own_pixels)]

        core, *margins = (self._grid.cover(box) for box in self._split(section))
        for block in blocks:
            self._fade_in(block, section, earlier)
            for margin in margins:
                shared = margin.overlap(block.box) if margin else None
                if shared:
                    self._margins.append(_copy(block.part(shared)))
            final = core.overlap(block.box) if core else None
            if final:
                yield block.part(final)

    def _split(self, section: Box) -> tuple[Box, Box, Box]:
        """Return the part that no later section covers, the right margin and the bottom margin."""
        image_width, image_height = self._grid.size
        right = OVERLAP if section.right < image_width else 0
        bottom = OVERLAP if section.bottom < image_height else 0
        core = Box(section.left, section.top, section.width - right, section.height - bottom)
        right_margin = Box(core.right, section.top, right, section.height)
        bottom_margin = Box(section.left, core.bottom, core.width, bottom)
        return core, right_margin, bottom_margin

    def _fade_in(self, block: Block, section: Box, earlier: list[Block]) -> None:
        """Blend the block in place with the margins that lie under it."""
        blended = []
        for margin in earlier:
            shared = margin.box.overlap(block.box)
            if shared:
                weights = fade_weights(section, self._grid, shared)
                blended.append(_blend_valid(margin.part(shared), block.part(shared), weights))
        # Where margins overlap, the later one already holds the blend of both, and wins.
        for result in blended:
            target = block.part(result.box)
            target.samples[...] = result.samples
            if target.mask is not None:
                target.mask[...] = True if result.mask is None else result.mask


def fade_weights(section: Box, grid: Grid, box: Box) -> np.ndarray:
    """Return a section's share, from 0 to 255, of each new pixel in `box`."""
    x_scale, y_scale = grid.scales
    across = _ramp(np.arange(box.left, box.right), x_scale, section.left)
    down = _ramp(np.arange(box.top, box.bottom), y_scale, section.top)
    return np.rint(255 * np.outer(down, across)).astype(np.uint32)


def _ramp(pixels: np.ndarray, scale: float, section_start: int) -> np.ndarray:
    if section_start == 0:
        return np.ones(len(pixels))
    centres = (pixels + 0.5) / scale
    return np.clip((centres - section_start) / OVERLAP, 0, 1)


def _copy(block: Block) -> Block:
    mask = None if block.mask is None else block.mask.copy()
    return Block(block.box, block.samples.copy(), mask)


def _blend_valid(old: Block, new: Block, weights: np.ndarray) -> Block:
    """Blend two blocks of one box. Where one of them is masked, the other is taken."""
    if new.mask is not None:
        weights = weights * new.mask
    if old.mask is not None:
        weights = np.where(old.mask, weights, 255)
    mask = None if old.mask is None or new.mask is None else old.mask | new.mask
    return Block(new.box, _blend(old.samples, new.samples, weights), mask)


def _blend(old: np.ndarray, new: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return ((old * (255 - weights) + new * weights + 127) // 255).astype(np.uint8)
