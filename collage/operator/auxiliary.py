"""Auxiliary domains, which do not depend on the iterate, and the constant term that they make."""

import math
from dataclasses import dataclass

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from collage.operator.cells import pool
from collage.operator.ranges import Ranges
from collage.operator.sizes import Scale, Size, SizeLike, as_size, count_axes, scaled
from collage.support.errors import CollageError

INITIAL_STD = 0.02  # of a learned domain's pixels, before the gain


class LearnedDomains(nn.Module):
    """Trainable patches that every range may draw on, to be passed to `ConstantTerm`.

    Args:
        count: The number of patches for each channel.
        channels: The number of channels.
        size: The size of a patch, with one to three axes. Usually `Ranges.patch`.
        gain: A factor on the patches. With `premultiply`, a range's weights sum to less than 1
            over all its domains, so the patches must be large to matter. The gain makes them
            large while the optimiser sees values of ordinary size.
    """

    def __init__(self, count: int, channels: int, size: SizeLike, gain: float = 1.0) -> None:
        super().__init__()
        size = as_size(size, count_axes(size), "the patch size")
        self.gain = gain
        patches = INITIAL_STD * torch.randn(1, channels, count, *size)
        # DistributedDataParallel would wait in vain for the gradient of an empty parameter.
        self.patches = nn.Parameter(patches, requires_grad=count > 0)

    def forward(self) -> Tensor:
        """Return the patches times the gain, of shape (1, channel, domain, *size)."""
        return self.gain * self.patches


@dataclass(frozen=True)
class ConstantTerm:
    """The part of a collage that does not depend on the iterate.

    It paints each range with its offset, plus its weighted sum of auxiliary domains.

    Args:
        ranges: The ranges to paint.
        offsets: Shape (batch, channel, range).
        weights: Shape (batch, channel or 1, range, domain). They need not sum to less than 1.
        patches: The auxiliary domains, of shape (batch or 1, channel or 1, domain, *size). They
            may be learned or the caller's own, and of any size. A magnified decode uses all the
            resolution that they have.

    Raises:
        CollageError: If the patches and the ranges differ in their number of axes.
    """

    ranges: Ranges
    offsets: Tensor
    weights: Tensor | None = None
    patches: Tensor | None = None

    def __post_init__(self) -> None:
        axes = self.ranges.axes
        if self.patches is not None and self.patches.ndim != 3 + axes:
            raise CollageError(
                f"patches must have the shape (batch, channel, domain, *size) with {axes} "
                f"axes of size, not {tuple(self.patches.shape)}"
            )

    def __call__(self, scale: Scale) -> Tensor:
        """Paint the term at a magnification. The result has the shape (batch, channel, *size)."""
        patch = scaled(self.ranges.patch, scale)
        cells = self.offsets[..., None].expand(-1, -1, -1, math.prod(patch))
        if self.weights is not None and self.patches is not None and self.patches.numel() > 0:
            cells = cells + self.weights @ resize(self.patches, patch).flatten(3)
        return self.ranges.assemble(cells, scale)


def resize(patches: Tensor, size: Size) -> Tensor:
    """Resize the last axes to `size`: by averaging if none grows, and otherwise cubically."""
    axes = len(size)
    source = patches.shape[-axes:]
    if all(old >= new for old, new in zip(source, size, strict=True)):
        return pool(patches, size)

    # torch interpolates cubically only in planes. A sequence is a plane of one row.
    old_depth, old_height, old_width = (1, 1, *source)[-3:]
    depth, height, width = (1, 1, *size)[-3:]
    resized = _bicubic(patches.reshape(-1, 1, old_height, old_width), height, width)
    if depth != old_depth:
        # A volume takes a second pass along its depth, which is moved to the last axis for that.
        columns = resized.reshape(-1, 1, old_depth, height * width).mT
        resized = _bicubic(columns, height * width, depth).mT
    return resized.reshape(*patches.shape[:-axes], *size)


def _bicubic(planes: Tensor, height: int, width: int) -> Tensor:
    return F.interpolate(planes, (height, width), mode="bicubic", antialias=True)
