"""The paper's hypernetwork, after ConvMixer (Trockman and Kolter, 2022)."""

import torch
import torch.nn.functional as F
from einops import rearrange
from torch import Tensor, nn


class ConvMixer(nn.Module):
    """Patches become tokens, blocks of depthwise and pointwise convolutions mix them, and each range reads its own.

    There is no normalisation: it would hide the brightness and contrast that the code has to carry.
    """

    def __init__(
        self,
        channels: int,
        outputs: int,
        range_size: int,
        patch_size: int,
        width: int,
        blocks: int,
        kernel: int,
    ) -> None:
        super().__init__()
        self.patch_size, self.tokens = patch_size, range_size // patch_size
        self.embed = nn.Linear(channels * patch_size**2, width)
        self.depthwise = nn.ModuleList(
            nn.Conv2d(width, width, kernel, padding="same", groups=width) for _ in range(blocks)
        )
        self.pointwise = nn.ModuleList(nn.Linear(width, width) for _ in range(blocks))
        self.head = nn.Linear(width * self.tokens**2, outputs)

    def forward(self, images: Tensor) -> Tensor:
        """(batch, channel, height, width) in −1..1, or uint8, to (batch, range, output)."""
        patches = rearrange(
            images, "b c (i y) (j x) -> b i j (y x c)", y=self.patch_size, x=self.patch_size
        )
        if patches.is_floating_point():
            tokens = self.embed(patches)
        else:
            # Converting pixels would take as long as all the rest: scale the weights, and cast within the cache.
            weight, bias = self.embed.weight / 127.5, self.embed.bias - self.embed.weight.sum(1)
            tokens = torch.cat([F.linear(part.float(), weight, bias) for part in patches.split(96)])
        for depthwise, pointwise in zip(self.depthwise, self.pointwise, strict=True):
            tokens = tokens + pointwise(
                F.silu(depthwise(tokens.permute(0, 3, 1, 2))).permute(0, 2, 3, 1)
            )
        return self.head(
            rearrange(tokens, "b (i y) (j x) c -> b (i j) (y x c)", y=self.tokens, x=self.tokens)
        )
