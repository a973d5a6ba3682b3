"""The partition of a signal into ranges of equal size."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from collage.operator.cells import cut, overlap_add, tile
from collage.operator.sizes import Scale, Size, SizeLike, as_size, count_axes, describe, scaled
from collage.operator.tracing import upload_table
from collage.support.errors import CollageError


@dataclass(frozen=True, init=False)
class Ranges:
    """The range cells that tile a signal, in row-major order.

    Args:
        image: The size of the signal: (length,), (height, width) or (depth, height, width). One
            number stands for a square image, unless `size` has another number of axes.
        size: The size of a range. One number stands for the same side along every axis.
        overlap: Each range is painted this many pixels beyond its cell on every side, and fades
            into its neighbours, which removes the seams. The fading windows sum to one, so the
            collage keeps its Lipschitz bound. At most half of a range's shortest side.

    Raises:
        CollageError: If the ranges do not tile the signal, or the overlap is too large.
    """

    image: Size
    size: Size
    overlap: int

    def __init__(self, image: SizeLike, size: SizeLike, overlap: int = 0) -> None:
        axes = count_axes(image, size)
        image = as_size(image, axes, "the signal's size")
        size = as_size(size, axes, "the range size")
        if any(side % range_side for side, range_side in zip(image, size, strict=True)):
            raise CollageError(
                f"ranges of size {describe(size)} do not tile a signal of size {describe(image)}"
            )
        if not 0 <= 2 * overlap <= min(size):
            raise CollageError(f"the overlap must lie between 0 and half a range, not {overlap}")
        # This is how a frozen dataclass sets its own fields.
        object.__setattr__(self, "image", image)
        object.__setattr__(self, "size", size)
        object.__setattr__(self, "overlap", overlap)

    @property
    def axes(self) -> int:
        """The number of axes: 1 for a sequence, 2 for an image, 3 for a volume."""
        return len(self.image)

    @property
    def grid(self) -> Size:
        """The number of ranges along each axis."""
        return tuple(self.image[axis] // self.size[axis] for axis in range(self.axes))

    @property
    def count(self) -> int:
        """The number of ranges."""
        return math.prod(self.grid)

    @property
    def patch(self) -> Size:
        """The size of what is painted for one range: its cell and the overlap around it."""
        return tuple(side + 2 * self.overlap for side in self.size)

    def split(self, image: Tensor, scale: Scale = 1) -> Tensor:
        """Cut a signal into its ranges, without their overlap.

        Args:
            image: Shape (batch, channel, *size).
            scale: The magnification of `image`.

        Returns:
            Shape (batch, channel, range, pixel).
        """
        size = scaled(self.size, scale)
        return cut(image, size, stride=size).flatten(3)

    def assemble(self, cells: Tensor, scale: Scale = 1) -> Tensor:
        """Put the painted ranges together.

        Args:
            cells: Shape (batch, channel, range, pixel), with the pixels of the magnified `patch`.
            scale: The magnification of the result.

        Returns:
            Shape (batch, channel, *size).
        """
        patches = cells.reshape(*cells.shape[:2], *self.grid, *scaled(self.patch, scale))
        if not self.overlap:
            return tile(patches)

        margins = scaled((self.overlap,) * self.axes, scale)
        faded = patches * self._windows(patches, margins)
        image = overlap_add(faded, stride=scaled(self.size, scale))
        inside = [slice(margin, -margin) for margin in margins]
        return image[:, :, *inside]

    def _windows(self, patches: Tensor, margins: Size) -> Tensor:
        """Return the window of each patch, (*grid, *patch): the product of its fades."""
        factors = []
        for axis, margin in enumerate(margins):
            count = self.grid[axis]
            length = patches.shape[axis - self.axes]
            shape = [1] * (2 * self.axes)
            shape[axis] = count
            shape[self.axes + axis] = length
            fades = _fades(count, length, fade_length=2 * margin).to(patches.dtype)
            factors.append(upload_table(fades.view(shape), patches.device))

        windows = factors[0]
        for factor in factors[1:]:
            windows = windows * factor
        return windows


def _fades(count: int, length: int, fade_length: int) -> Tensor:
    """Return raised-cosine windows (count, length) that do not fade towards the signal's edge."""
    centres = torch.arange(fade_length, dtype=torch.float64) + 0.5
    fade_in = torch.sin(centres * torch.pi / (2 * fade_length)) ** 2
    windows = torch.ones(count, length, dtype=torch.float64)
    windows[1:, :fade_length] = fade_in
    windows[:-1, -fade_length:] = 1 - fade_in
    return windows
