"""The paper's hypernetwork, after ConvMixer (Trockman and Kolter, 2022)."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from collage.operator.sizes import Size, SizeLike, as_size, count_axes

CONVOLUTIONS = {1: nn.Conv1d, 2: nn.Conv2d, 3: nn.Conv3d}
HALF_OF_UINT8 = 127.5
CAST_BATCH = 96  # signals are cast to float this many at a time, to stay in the CPU's cache


class ConvMixer(nn.Module):
    """Gives a vector for each range of a signal.

    Patches of the signal become tokens. Blocks of a depthwise and a pointwise convolution mix
    them, and a linear layer reads each range's own tokens. There is no normalisation, because it
    would hide the brightness and contrast that the code has to carry.

    Args:
        channels: The signal's channels.
        outputs: The length of each range's vector.
        range_size: The size of a range, with one to three axes. One number stands for a square.
        patch_size: The size of what becomes one token. It must divide `range_size`.
        width: The channels of a token.
        blocks: The number of blocks.
        kernel: The side of the depthwise convolutions, in tokens.
    """

    def __init__(
        self,
        channels: int,
        outputs: int,
        range_size: SizeLike,
        patch_size: SizeLike,
        width: int,
        blocks: int,
        kernel: int,
    ) -> None:
        super().__init__()
        axes = count_axes(range_size, patch_size)
        range_size = as_size(range_size, axes, "the range size")
        self.patch_size = as_size(patch_size, axes, "the patch size")
        self.tokens_per_range = tuple(
            range_size[axis] // self.patch_size[axis] for axis in range(axes)
        )

        convolution = CONVOLUTIONS[axes]
        self.embed = nn.Linear(channels * math.prod(self.patch_size), width)
        self.depthwise = nn.ModuleList(
            convolution(width, width, kernel, padding="same", groups=width) for _ in range(blocks)
        )
        self.pointwise = nn.ModuleList(nn.Linear(width, width) for _ in range(blocks))
        self.head = nn.Linear(width * math.prod(self.tokens_per_range), outputs)

    def forward(self, signals: Tensor) -> Tensor:
        """Map (batch, channel, *size), in −1..1 or as uint8, to (batch, range, output)."""
        patches = _group(signals.movedim(1, -1), self.patch_size)
        tokens = self.embed(patches) if patches.is_floating_point() else self._embed_uint8(patches)

        for depthwise, pointwise in zip(self.depthwise, self.pointwise, strict=True):
            mixed = F.silu(depthwise(tokens.movedim(-1, 1)))
            tokens = tokens + pointwise(mixed.movedim(1, -1))

        ranges = _group(tokens, self.tokens_per_range)
        return self.head(ranges.flatten(1, -2))

    def _embed_uint8(self, patches: Tensor) -> Tensor:
        """Embed 8-bit pixels as if they had been converted to −1..1.

        Converting the pixels would take as long as the rest of the network, so the conversion is
        folded into the layer: W (x / 127.5 − 1) + b = (W / 127.5) x + (b − ΣW).
        """
        weight = self.embed.weight / HALF_OF_UINT8
        bias = self.embed.bias - self.embed.weight.sum(1)
        parts = patches.split(CAST_BATCH)
        return torch.cat([F.linear(part.float(), weight, bias) for part in parts])


def _group(features: Tensor, size: Size) -> Tensor:
    """Flatten each cell of `size`: (batch, *sides, feature) to (batch, *grid, cell's features)."""
    axes = len(size)
    for axis in reversed(range(axes)):
        features = features.unflatten(1 + axis, (-1, size[axis]))
    # The axes now alternate. For an image they are (batch, row, y, column, x, feature).
    grid_axes = range(1, 1 + 2 * axes, 2)
    cell_axes = range(2, 2 + 2 * axes, 2)
    return features.permute(0, *grid_axes, *cell_axes, -1).flatten(1 + axes)
