"""Domains taken from around each range, so that a step costs the same per pixel at any image size."""

from dataclasses import dataclass
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from collage.operator.cells import Ranges, scaled
from collage.support.errors import CollageError

REACH = 2
# Top-left corners, in pooled pixels from the centred one, of the cells of twice a range's size.
POOLED = tuple((y, x) for y in (-1, 0, 1) for x in (-1, 0, 1))
# Shifts of the same-size cells. Each is averaged with its opposite, which keeps edges in place.
SHIFTS = ((0, 1), (0, 2), (1, -2), (1, -1), (1, 0), (1, 1), (1, 2), (2, -1), (2, 0), (2, 1))

Taps = list[tuple[int, int, int]]  # (domain, top, left) inside a window


@dataclass(frozen=True)
class NeighbourhoodDomains:
    """Nine overlapping cells around each range, pooled by two, then ten pairs of shifted same-size cells.

    Ranges are squares whose side is a multiple of 4. Beyond its edges the image repeats its last pixel.
    """

    ranges: Ranges
    count = len(POOLED) + len(SHIFTS)

    def __post_init__(self) -> None:
        height, width = self.ranges.size
        if height != width or height % 4 or self.ranges.overlap:
            raise CollageError(
                "neighbourhood domains need plain square ranges whose side is a multiple of 4"
            )

    def mix(self, weights: Tensor, image: Tensor, scale: int) -> Tensor:
        side = self.ranges.size[0] * scale
        weights = weights.transpose(2, 3).unflatten(3, self.ranges.grid)
        near = _windows(image, side, REACH * scale)
        far = _windows(F.avg_pool2d(image, 2), side // 2, side // 4 + scale)
        far_taps = [(n, (1 + y) * scale, (1 + x) * scale) for n, (y, x) in enumerate(POOLED)]
        near_taps = [
            (n, (REACH + way * y) * scale, (REACH + way * x) * scale)
            for n, (y, x) in enumerate(SHIFTS)
            for way in (1, -1)
        ]
        cells = _SlidingSum.apply(weights[:, :, : len(POOLED)].contiguous(), far, far_taps, side)
        cells = cells + _SlidingSum.apply(
            weights[:, :, len(POOLED) :].contiguous() / 2, near, near_taps, side
        )
        return cells.permute(0, 1, 4, 2, 5, 3).reshape(
            *image.shape[:2], *scaled(self.ranges.image, scale)
        )


def _windows(image: Tensor, stride: int, margin: int) -> Tensor:
    """Each range's surroundings as (batch, channel, y, x, row, column): the long axes last, to vectorise."""
    padded, size = F.pad(image, (margin,) * 4, mode="replicate"), stride + 2 * margin
    return (
        padded.unfold(2, size, stride)
        .unfold(3, size, stride)
        .permute(0, 1, 4, 5, 2, 3)
        .contiguous()
    )


class _SlidingSum(torch.autograd.Function):
    """Σ weight · slice of the window. Autograd's own backward would zero a whole window for each slice."""

    @staticmethod
    def forward(ctx: Any, weights: Tensor, windows: Tensor, taps: Taps, side: int) -> Tensor:
        ctx.save_for_backward(weights, windows)
        ctx.taps, ctx.side = taps, side
        cells = windows.new_zeros(*windows.shape[:2], side, side, *windows.shape[4:])
        for n, top, left in taps:
            cells.addcmul_(
                weights[:, :, n, None, None], windows[:, :, top : top + side, left : left + side]
            )
        return cells

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor, None, None]:
        weights, windows = ctx.saved_tensors
        grad, side = grad.contiguous(), ctx.side
        to_weights = windows.new_zeros(*windows.shape[:2], *weights.shape[2:])
        to_windows = torch.zeros_like(windows)
        for n, top, left in ctx.taps:
            to_weights[:, :, n] += (grad * windows[:, :, top : top + side, left : left + side]).sum(
                (2, 3)
            )
            to_windows[:, :, top : top + side, left : left + side].addcmul_(
                weights[:, :, n, None, None], grad
            )
        return to_weights.sum_to_size(weights.shape), to_windows, None, None
