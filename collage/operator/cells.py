"""Cutting images into cells, pooling them, and putting range cells back together."""

import math
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from einops import rearrange
from torch import Tensor

from collage.support.devices import upload
from collage.support.errors import CollageError

Size = tuple[int, int]  # (height, width)


def pair(size: int | Size) -> Size:
    return (size, size) if isinstance(size, int) else (size[0], size[1])


def scaled(size: Size, scale: int) -> Size:
    return size[0] * scale, size[1] * scale


def cut(image: Tensor, size: Size, stride: Size) -> Tensor:
    """(batch, channel, height, width) to (batch, channel, cell, *size), in row-major order."""
    return image.unfold(2, size[0], stride[0]).unfold(3, size[1], stride[1]).flatten(2, 3)


def pool(cells: Tensor, size: Size) -> Tensor:
    """Average the last two dimensions to `size`; each output pixel is the mean over the area that it covers."""
    height, width = cells.shape[-2:]
    if (height, width) == size:
        return cells
    if height % size[0] or width % size[1]:
        return _pool_axis(_pool_axis(cells, size[0], -2), size[1], -1)
    planes = cells.reshape(-1, 1, height, width)
    return F.avg_pool2d(planes, (height // size[0], width // size[1])).reshape(
        *cells.shape[:-2], *size
    )


def _pool_axis(cells: Tensor, target: int, axis: int) -> Tensor:
    """Area-weighted means along one of the last two axes, by a ratio that need not be whole."""
    source = cells.shape[axis]
    edges = torch.arange(target + 1, dtype=torch.float64) * source / target
    shape = list(cells.shape)
    shape[axis] = target
    total = cells.new_zeros(shape)
    for tap in range(math.ceil(source / target) + 1):
        pixel = edges[:-1].floor() + tap
        share = (
            ((edges[1:] - pixel).clamp(0, 1) - (edges[:-1] - pixel).clamp(0, 1)) * target / source
        )
        values = cells.index_select(axis, upload(pixel.long().clamp_max(source - 1), cells.device))
        total.addcmul_(
            values, upload(share.to(cells.dtype), cells.device).view(-1, *[1] * (-1 - axis))
        )
    return total


def overlap_add(patches: Tensor, stride: Size) -> Tensor:
    """Sum (batch, channel, row, column, height, width) patches laid `stride` apart, overhang included."""
    rows, columns, height, width = patches.shape[2:]
    size = ((rows - 1) * stride[0] + height, (columns - 1) * stride[1] + width)
    if (height, width) != scaled(stride, 2):
        return F.fold(
            rearrange(patches, "b c i j y x -> b (c y x) (i j)"),
            size,
            (height, width),
            stride=stride,
        )
    # Half-overlapping patches are four block images, each shifted by a block: several times faster than fold.
    blocks = patches.new_zeros(*patches.shape[:2], rows + 1, stride[0], columns + 1, stride[1])
    for i, half in enumerate(patches.chunk(2, dim=4)):
        for j, quarter in enumerate(half.chunk(2, dim=5)):
            blocks[:, :, i : i + rows, :, j : j + columns] += quarter.transpose(3, 4)
    return blocks.reshape(*patches.shape[:2], *size)


@dataclass(frozen=True, init=False)
class Ranges:
    """The range cells that tile an image, in row-major order.

    With an `overlap`, each range is painted that many pixels beyond its cell on every side and fades
    into its neighbours. The windows sum to one, so the collage keeps its Lipschitz bound.
    """

    image: Size
    size: Size
    overlap: int

    def __init__(self, image: int | Size, size: int | Size, overlap: int = 0) -> None:
        image, size = pair(image), pair(size)
        if min(*image, *size) < 1 or image[0] % size[0] or image[1] % size[1]:
            raise CollageError(
                f"ranges of {size[0]}×{size[1]} px do not tile an image of {image[0]}×{image[1]} px"
            )
        if not 0 <= 2 * overlap <= min(size):
            raise CollageError(f"an overlap of {overlap} px must lie between 0 and half a range")
        self.__dict__.update(image=image, size=size, overlap=overlap)

    @property
    def grid(self) -> Size:
        return self.image[0] // self.size[0], self.image[1] // self.size[1]

    @property
    def count(self) -> int:
        return self.grid[0] * self.grid[1]

    @property
    def patch(self) -> Size:
        """The size of what is painted for one range."""
        return self.size[0] + 2 * self.overlap, self.size[1] + 2 * self.overlap

    def split(self, image: Tensor, scale: int = 1) -> Tensor:
        """(batch, channel, height, width) to its cells without overlap, (batch, channel, range, pixel)."""
        size = scaled(self.size, scale)
        return cut(image, size, size).flatten(3)

    def assemble(self, cells: Tensor, scale: int = 1) -> Tensor:
        """(batch, channel, range, pixel of the magnified patch) to (batch, channel, height, width)."""
        patches = cells.reshape(*cells.shape[:2], *self.grid, *scaled(self.patch, scale))
        if not self.overlap:
            return rearrange(patches, "b c i j y x -> b c (i y) (j x)")
        down, across = (
            upload(self._windows(axis, scale).to(cells.dtype), cells.device) for axis in (0, 1)
        )
        image = overlap_add(
            patches * (down[:, None, :, None] * across[:, None, :]), scaled(self.size, scale)
        )
        margin = self.overlap * scale
        return image[..., margin:-margin, margin:-margin]

    def _windows(self, axis: int, scale: int) -> Tensor:
        """(range along the axis, pixel): raised-cosine fades, but none towards the image's edge."""
        fade = 2 * self.overlap * scale
        rise = (
            torch.sin((torch.arange(fade, dtype=torch.float64) + 0.5) * torch.pi / (2 * fade)) ** 2
        )
        windows = torch.ones(self.grid[axis], self.patch[axis] * scale, dtype=torch.float64)
        windows[1:, :fade] = rise
        windows[:-1, -fade:] = 1 - rise
        return windows
