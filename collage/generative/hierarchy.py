"""The bottom-up and top-down paths of a VDVAE (Child, 2021), which both models share.

Features are (batch, height, width, channel) throughout.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import torch
import torch.nn.functional as F
from einops.layers.torch import Rearrange
from torch import Tensor, nn

Randn = Callable[
    ..., Tensor
]  # `torch.randn`, or what stands in for it when processes share a batch


@dataclass(frozen=True)
class Level:
    """One resolution: its channels, its residual blocks on the way up, its latent blocks on the way down."""

    size: int
    width: int
    kernel: int
    encoder_blocks: int
    latent_blocks: int
    latents: int
    bottleneck: int | None = (
        None  # channels inside a block; by default a quarter of the width, or half if pointwise
    )


def gaussian_kl(mean: Tensor, log_std: Tensor, prior_mean: Tensor, prior_log_std: Tensor) -> Tensor:
    """KL(posterior ‖ prior) of each element, in nats."""
    shift, log_ratio = (mean - prior_mean) * torch.exp(-prior_log_std), log_std - prior_log_std
    return (torch.exp(2 * log_ratio) + shift**2 - 1) / 2 - log_ratio


class Block(nn.Module):
    """A bottleneck: 1×1, two 3×3 (or one more 1×1, if that is the level's kernel), 1×1."""

    def __init__(self, level: Level, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        self.spatial = level.kernel > 1
        middle = level.bottleneck or max(level.width // (4 if self.spatial else 2), 4)
        self.first, self.last = nn.Linear(inputs, middle), nn.Linear(middle, outputs)
        self.middle = nn.ModuleList(
            [nn.Conv2d(middle, middle, 3, padding=1) for _ in range(2)]
            if self.spatial
            else [nn.Linear(middle, middle)]
        )
        with torch.no_grad():
            self.last.weight.mul_(gain)
            self.last.bias.zero_()

    def forward(self, features: Tensor) -> Tensor:
        hidden = self.first(F.gelu(features))
        hidden = hidden.permute(0, 3, 1, 2) if self.spatial else hidden
        for layer in self.middle:
            hidden = layer(F.gelu(hidden))
        return self.last(F.gelu(hidden.permute(0, 2, 3, 1) if self.spatial else hidden))


class BottomUp(nn.Module):
    def __init__(self, levels: Sequence[Level], side: int) -> None:
        super().__init__()
        first, depth = levels[0], max(sum(level.encoder_blocks for level in levels), 1)
        stride = side // first.size
        self.stem = nn.Conv2d(
            1, first.width, stride + 2 * (stride // 2 or 1), stride, stride // 2 or 1
        )
        self.blocks = nn.ModuleList(
            nn.ModuleList(
                Block(level, level.width, level.width, depth**-0.5)
                for _ in range(level.encoder_blocks)
            )
            for level in levels
        )
        self.downs = nn.ModuleList(
            nn.Sequential(
                Rearrange("b (i y) (j x) c -> b i j (y x c)", i=coarse.size, j=coarse.size),
                nn.GELU(),
                nn.Linear(fine.width * (fine.size // coarse.size) ** 2, coarse.width),
            )
            for fine, coarse in pairwise(levels)
        )

    def forward(self, digits: Tensor) -> dict[int, Tensor]:
        """(batch, 1, side, side) in {0, 1} to the features of each level, by its size."""
        features, found = self.stem(4 * digits).permute(0, 2, 3, 1).contiguous(), {}
        for down, blocks in zip([nn.Identity(), *self.downs], self.blocks, strict=True):
            features = down(features)
            for block in blocks.children():
                features = features + block(features)
            found[features.shape[1]] = features
        return found


class LatentBlock(nn.Module):
    """One group of latents, with a prior learned from the groups above it."""

    def __init__(self, level: Level, depth: int) -> None:
        super().__init__()
        self.sizes = [level.latents, level.latents, level.width]
        self.posterior = Block(level, 2 * level.width, 2 * level.latents)
        self.prior = Block(level, level.width, sum(self.sizes), gain=0)
        self.project = nn.Linear(level.latents, level.width)
        self.digest = Block(level, level.width, level.width, depth**-0.5)
        with torch.no_grad():
            self.project.weight.mul_(depth**-0.5)

    def forward(
        self, state: Tensor, seen: Tensor | None, temperature: float, randn: Randn
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Draw from the posterior, or from the prior if nothing is `seen`.

        Returns the new state and, each (batch,), the KL and log q(z) − log p(z) of the draw.
        """
        prior_mean, prior_log_std, update = self.prior(state).float().split(self.sizes, 3)
        noise = randn(prior_mean.shape, device=state.device)
        kl = log_ratio = noise.new_zeros(len(state))
        if seen is None:
            latent = prior_mean + temperature * prior_log_std.exp() * noise
        else:
            # The posterior is a correction of the prior, as in NVAE: it need not learn to follow it.
            shift, stretch = self.posterior(torch.cat([state, seen], 3)).float().chunk(2, 3)
            mean, log_std = prior_mean + shift, prior_log_std + stretch
            latent = mean + log_std.exp() * noise
            kl = gaussian_kl(mean, log_std, prior_mean, prior_log_std).sum((1, 2, 3))
            with torch.no_grad():
                standard = (latent - prior_mean) * torch.exp(-prior_log_std)
                log_ratio = ((standard**2 - noise**2) / 2 - stretch).sum((1, 2, 3))
        state = state + update + self.project(latent)
        return state + self.digest(state), kl, log_ratio


class TopDown(nn.Module):
    """From the coarsest level down to the finest one that has latents, which is `last`."""

    def __init__(self, levels: Sequence[Level]) -> None:
        super().__init__()
        finest = next(index for index, level in enumerate(levels) if level.latent_blocks)
        levels, depth = levels[finest:][::-1], sum(level.latent_blocks for level in levels)
        self.last = levels[-1]
        self.biases = nn.ParameterList(
            torch.zeros(1, level.size, level.size, level.width) for level in levels
        )
        self.blocks = nn.ModuleList(
            nn.ModuleList(LatentBlock(level, depth) for _ in range(level.latent_blocks))
            for level in levels
        )
        self.ups = nn.ModuleList(
            nn.Sequential(
                nn.Linear(coarse.width, fine.width * (fine.size // coarse.size) ** 2),
                Rearrange(
                    "b i j (y x c) -> b (i y) (j x) c", y=fine.size // coarse.size, c=fine.width
                ),
            )
            for coarse, fine in pairwise(levels)
        )

    def forward(
        self,
        count: int,
        seen: dict[int, Tensor] | None = None,
        temperature: float = 1.0,
        randn: Randn = torch.randn,
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The final state, and the sums over all groups of what `LatentBlock` gives."""
        state = self.biases[0].expand(count, -1, -1, -1)
        kl = log_ratio = state.new_zeros(count)
        for index, blocks in enumerate(self.blocks):
            if index:
                state = self.ups[index - 1](state) + self.biases[index]
            for block in blocks.children():
                state, own_kl, own_ratio = block(
                    state, seen and seen[state.shape[1]], temperature, randn
                )
                kl, log_ratio = kl + own_kl, log_ratio + own_ratio
        return state, kl, log_ratio
