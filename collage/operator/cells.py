"""Cutting signals into cells, pooling cells, and joining them again.

Every function works on one to three axes. Cells are numbered in row-major order.
"""

import itertools
import math

import torch
import torch.nn.functional as F
from einops import rearrange
from torch import Tensor

from collage.operator.sizes import Size, scaled
from collage.operator.tracing import upload_table

AVERAGE_POOLS = {1: F.avg_pool1d, 2: F.avg_pool2d, 3: F.avg_pool3d}


def cut(image: Tensor, size: Size, stride: Size) -> Tensor:
    """Cut (batch, channel, *sides) into cells, `stride` apart: (batch, channel, cell, *size)."""
    if tuple(image.shape[2:]) == size:
        return image.unsqueeze(2)  # The gradient of `unfold` is slow, even for a single cell.
    cells = image
    for axis in range(len(size)):
        cells = cells.unfold(2 + axis, size[axis], stride[axis])
    return cells.flatten(2, 1 + len(size))


def pool(cells: Tensor, size: Size) -> Tensor:
    """Average the last axes to `size`. Each new pixel is the mean over the area that it covers."""
    axes = len(size)
    source = tuple(cells.shape[-axes:])
    if source == size:
        return cells

    divides_evenly = all(old % new == 0 for old, new in zip(source, size, strict=True))
    if not divides_evenly:
        for axis in range(-axes, 0):
            cells = _pool_axis(cells, size[axis], axis)
        return cells

    kernel = [old // new for old, new in zip(source, size, strict=True)]
    pooled = AVERAGE_POOLS[axes](cells.reshape(-1, 1, *source), kernel)
    return pooled.reshape(*cells.shape[:-axes], *size)


def _pool_axis(cells: Tensor, length: int, axis: int) -> Tensor:
    """Pool one axis, counted from the end, to `length` by a ratio that need not be whole."""
    source_length = cells.shape[axis]
    # New pixel n covers the old axis from starts[n] to ends[n].
    edges = torch.arange(length + 1, dtype=torch.float64) * source_length / length
    starts = edges[:-1]
    ends = edges[1:]
    most_pixels_covered = math.ceil(source_length / length) + 1

    shape = list(cells.shape)
    shape[axis] = length
    later_axes = -axis - 1
    broadcast_shape = (-1,) + (1,) * later_axes

    pooled = cells.new_zeros(shape)
    for tap in range(most_pixels_covered):
        # Each new pixel adds one more old pixel, weighted by the length of their overlap.
        pixels = starts.floor() + tap
        covered = (ends - pixels).clamp(0, 1) - (starts - pixels).clamp(0, 1)
        shares = (covered * length / source_length).to(cells.dtype).view(broadcast_shape)
        indices = pixels.long().clamp_max(source_length - 1)
        values = cells.index_select(axis, upload_table(indices, cells.device))
        pooled = pooled.addcmul(values, upload_table(shares, cells.device))
    return pooled


def tile(patches: Tensor) -> Tensor:
    """Lay patches (batch, channel, *grid, *patch) side by side: (batch, channel, *sides)."""
    axes = (patches.ndim - 2) // 2
    grid = tuple(patches.shape[2:-axes])
    patch = tuple(patches.shape[-axes:])
    return _interleave(patches).reshape(*patches.shape[:2], *scaled(patch, grid))


def overlap_add(patches: Tensor, stride: Size) -> Tensor:
    """Add up patches that overlap their neighbours.

    Args:
        patches: Shape (batch, channel, *grid, *patch). A patch is at most two strides long.
        stride: The distance between neighbouring patches.

    Returns:
        Shape (batch, channel, *sides), including what the last patches overhang.
    """
    axes = len(stride)
    grid = tuple(patches.shape[2:-axes])
    patch = tuple(patches.shape[-axes:])
    sides = tuple((grid[axis] - 1) * stride[axis] + patch[axis] for axis in range(axes))

    # `F.fold` takes only images. If patches overlap by half, adding blocks is several times faster.
    overlaps_by_half = patch == scaled(stride, 2)
    if axes == 2 and not overlaps_by_half:
        columns = rearrange(patches, "b c i j y x -> b (c y x) (i j)")
        return F.fold(columns, sides, patch, stride=stride)

    padded = _add_by_blocks(patches, stride)
    return padded[:, :, *(slice(0, side) for side in sides)]


def _add_by_blocks(patches: Tensor, stride: Size) -> Tensor:
    """As `overlap_add`, but the result is padded to whole blocks of `stride` pixels.

    Along each axis a patch has one part in its own block, and one in the next, so an image's patch
    has four parts. The top left parts of all patches do not overlap each other, so they are added
    in one operation. The same holds for the other parts.
    """
    axes = len(stride)
    grid = patches.shape[2:-axes]
    patch = patches.shape[-axes:]

    # The sum is held as (batch, channel, block, pixel of the block, block, pixel of the block, …).
    blocks_shape = []
    for axis in range(axes):
        blocks_shape += [grid[axis] + 1, stride[axis]]
    blocks = patches.new_zeros(*patches.shape[:2], *blocks_shape)

    # Split the patches in two along each axis in turn, which gives 2^axes parts.
    parts = [patches]
    for axis in range(-axes, 0):
        lengths = [stride[axis], patch[axis] - stride[axis]]
        parts = [half for part in parts for half in part.split(lengths, axis)]

    # Along each axis, a part goes into its patch's own block (shift 0) or the next one (shift 1).
    all_shifts = itertools.product((0, 1), repeat=axes)
    for part, shifts in zip(parts, all_shifts, strict=True):
        place = [slice(None), slice(None)]  # the batch and the channels
        for axis, shift in enumerate(shifts):
            place.append(slice(shift, shift + grid[axis]))
            place.append(slice(0, part.shape[axis - axes]))
        blocks[tuple(place)] += _interleave(part)

    padded_sides = [(grid[axis] + 1) * stride[axis] for axis in range(axes)]
    return blocks.reshape(*patches.shape[:2], *padded_sides)


def _interleave(patches: Tensor) -> Tensor:
    """Reorder (batch, channel, row, column, y, x) to (batch, channel, row, y, column, x)."""
    axes = (patches.ndim - 2) // 2
    order = [0, 1]
    for axis in range(axes):
        order += [2 + axis, 2 + axes + axis]
    return patches.permute(order)
