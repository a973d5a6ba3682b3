"""Domains from around each range, so that a step costs the same per pixel at any image size.

In the shapes below, `row` and `column` select a range, and `y` and `x` select a pixel in its cell,
or in the window around that cell.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from collage.operator.ranges import Ranges
from collage.operator.sizes import Scale, check_two_axes, scaled, uniform_scale
from collage.operator.tracing import is_traced
from collage.support.errors import CollageError

# The (down, right) offsets of the nine pooled domains from the range's centre, in pooled pixels.
POOLED = tuple((y, x) for y in (-1, 0, 1) for x in (-1, 0, 1))
MAX_POOLED_SHIFT = 1
# The (down, right) offsets of the ten domains of a range's own size, in pixels. Each domain is the
# mean of the cells at this offset and at the opposite one, so that it does not shift edges.
SHIFTS = ((0, 1), (0, 2), (1, -2), (1, -1), (1, 0), (1, 1), (1, 2), (2, -1), (2, 0), (2, 1))
MAX_SHIFT = 2


class Tap(NamedTuple):
    """One square cell inside the window around a range, and the domain whose weight it takes."""

    domain: int
    top: int
    left: int
    side: int

    def cell(self, windows: Tensor) -> Tensor:
        """Return a view of this cell in windows of shape (batch, channel, y, x, row, column)."""
        return windows[:, :, self.top : self.top + self.side, self.left : self.left + self.side]

    def weight(self, weights: Tensor) -> Tensor:
        """Pick from (batch, channel, domain, row, column), in a shape to multiply a cell by."""
        return weights[:, :, self.domain, None, None]


@dataclass(frozen=True)
class NeighbourhoodDomains:
    """Nineteen domains around each range of an image.

    The first nine are overlapping cells of twice the range's size, pooled by two. The other ten
    are pairs of shifted cells of the range's own size. Beyond its edges the image repeats its last
    pixel. Both axes must be magnified alike.

    Args:
        ranges: Squares whose side is a multiple of 4, without overlap.

    Raises:
        CollageError: If the ranges are of another kind.
    """

    ranges: Ranges
    count = len(POOLED) + len(SHIFTS)

    def __post_init__(self) -> None:
        check_two_axes(self.ranges.image, "an image with neighbourhood domains")
        height, width = self.ranges.size
        if height != width or height % 4 != 0 or self.ranges.overlap:
            raise CollageError(
                "neighbourhood domains need square ranges without overlap, "
                "whose side is a multiple of 4"
            )

    def mix(self, weights: Tensor, image: Tensor, scale: Scale) -> Tensor:
        """Paint each range with its weighted sum of domains, as `Domains.mix` describes."""
        scale = uniform_scale(scale, "neighbourhood domains")
        side = self.ranges.size[0] * scale
        weights = weights.transpose(2, 3).unflatten(3, self.ranges.grid)
        pooled_weights = weights[:, :, : len(POOLED)].contiguous()
        shifted_weights = weights[:, :, len(POOLED) :].contiguous() / 2  # a mean of two cells

        windows = _windows(image, stride=side, margin=MAX_SHIFT * scale)
        pooled_image = F.avg_pool2d(image, 2)
        # In the pooled image a range is side / 2 wide, so a domain overhangs it by side / 4 at
        # each end. The offsets in `POOLED` reach further still.
        pooled_margin = side // 4 + MAX_POOLED_SHIFT * scale
        pooled_windows = _windows(pooled_image, stride=side // 2, margin=pooled_margin)

        cells = _weighted_sum(pooled_weights, pooled_windows, _pooled_taps(side, scale))
        cells = cells + _weighted_sum(shifted_weights, windows, _shifted_taps(side, scale))
        rows_first = cells.permute(0, 1, 4, 2, 5, 3)  # (batch, channel, row, y, column, x)
        return rows_first.reshape(*image.shape[:2], *scaled(self.ranges.image, scale))


def _pooled_taps(side: int, scale: int) -> list[Tap]:
    taps = []
    for domain, (y, x) in enumerate(POOLED):
        top = (MAX_POOLED_SHIFT + y) * scale
        left = (MAX_POOLED_SHIFT + x) * scale
        taps.append(Tap(domain, top, left, side))
    return taps


def _shifted_taps(side: int, scale: int) -> list[Tap]:
    taps = []
    for domain, (y, x) in enumerate(SHIFTS):
        for direction in (1, -1):
            top = (MAX_SHIFT + direction * y) * scale
            left = (MAX_SHIFT + direction * x) * scale
            taps.append(Tap(domain, top, left, side))
    return taps


def _windows(image: Tensor, stride: int, margin: int) -> Tensor:
    """Return each range with a margin around it, as (batch, channel, y, x, row, column).

    The rows and columns of ranges are the long axes. They come last, so that sums are vectorised.
    """
    padded = F.pad(image, (margin, margin, margin, margin), mode="replicate")
    side = stride + 2 * margin
    windows = padded.unfold(2, side, stride).unfold(3, side, stride)
    return windows.permute(0, 1, 4, 5, 2, 3).contiguous()


def _weighted_sum(weights: Tensor, windows: Tensor, taps: list[Tap]) -> Tensor:
    """Return Σ weight · cell over the taps, as (batch, channel, y, x, row, column)."""
    if is_traced():
        # `vmap` cannot add in place, and a compiler does its own fusing.
        return torch.stack([tap.weight(weights) * tap.cell(windows) for tap in taps]).sum(0)
    return _InPlaceWeightedSum.apply(weights, windows, taps)


class _InPlaceWeightedSum(torch.autograd.Function):
    """A faster `_weighted_sum`. Autograd's own backward would zero a whole window for each tap."""

    @staticmethod
    def forward(ctx: Any, weights: Tensor, windows: Tensor, taps: list[Tap]) -> Tensor:
        ctx.save_for_backward(weights, windows)
        ctx.taps = taps
        cells = windows.new_zeros(taps[0].cell(windows).shape)
        for tap in taps:
            cells.addcmul_(tap.weight(weights), tap.cell(windows))
        return cells

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, Tensor, None]:
        weights, windows = ctx.saved_tensors
        grad = grad.contiguous()
        weights_grad = windows.new_zeros(*windows.shape[:2], *weights.shape[2:])
        windows_grad = torch.zeros_like(windows)
        for tap in ctx.taps:
            weights_grad[:, :, tap.domain] += (grad * tap.cell(windows)).sum((2, 3))
            tap.cell(windows_grad).addcmul_(tap.weight(weights), grad)
        return weights_grad.sum_to_size(weights.shape), windows_grad, None
