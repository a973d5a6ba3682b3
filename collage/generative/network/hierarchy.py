"""The bottom-up and top-down paths of a VDVAE (Child, 2021), which both models share.

Features have the shape (batch, height, width, channel) throughout. As in VDVAE, each residual
branch starts at 1/√depth of its usual size, so that their sum has the same variance at any depth.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import torch
import torch.nn.functional as F
from einops.layers.torch import Rearrange
from torch import Tensor, nn

# `torch.randn`, or what stands in for it when several processes share a batch.
Randn = Callable[..., Tensor]

MIN_BOTTLENECK = 4
INPUT_GAIN = 4  # most pixels of a digit are 0, so its values need enlarging


@dataclass(frozen=True)
class Level:
    """One resolution of the hierarchy.

    Attributes:
        size: The side of the features.
        width: Their channels.
        kernel: 3 for blocks of convolutions, or 1 for pointwise blocks.
        encoder_blocks: The residual blocks on the way up.
        latent_blocks: The groups of latents on the way down.
        latents: The latents of a group at each position.
        bottleneck: The channels inside a block. By default a quarter of the width, or half of it
            in a pointwise block.
    """

    size: int
    width: int
    kernel: int
    encoder_blocks: int
    latent_blocks: int
    latents: int
    bottleneck: int | None = None

    @property
    def is_pointwise(self) -> bool:
        return self.kernel <= 1

    @property
    def inner_width(self) -> int:
        """The channels inside a block."""
        if self.bottleneck:
            return self.bottleneck
        reduction = 2 if self.is_pointwise else 4
        return max(self.width // reduction, MIN_BOTTLENECK)


class Draw(NamedTuple):
    """The result of drawing latents. A draw from the prior has zeros for both of its costs.

    Attributes:
        state: The features after the draw.
        kl: KL(posterior ‖ prior) in nats, of shape (batch,).
        log_ratio: log q(z) − log p(z) of the drawn latents z, of shape (batch,).
    """

    state: Tensor
    kl: Tensor
    log_ratio: Tensor


def gaussian_kl(mean: Tensor, log_std: Tensor, prior_mean: Tensor, prior_log_std: Tensor) -> Tensor:
    """Return KL(posterior ‖ prior) of each element, in nats."""
    shift = (mean - prior_mean) * torch.exp(-prior_log_std)
    log_std_ratio = log_std - prior_log_std
    return (torch.exp(2 * log_std_ratio) + shift**2 - 1) / 2 - log_std_ratio


class Block(nn.Module):
    """A bottleneck of convolutions: 1×1, 3×3, 3×3, 1×1, or three of 1×1 at a pointwise level.

    Args:
        level: The level that it belongs to.
        inputs: The channels of its input.
        outputs: The channels of its output.
        gain: A factor on the initial weights of its last layer.
    """

    def __init__(self, level: Level, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        inner = level.inner_width
        self.is_pointwise = level.is_pointwise
        self.first = nn.Linear(inputs, inner)
        self.last = nn.Linear(inner, outputs)
        if self.is_pointwise:
            self.middle = nn.ModuleList([nn.Linear(inner, inner)])
        else:
            self.middle = nn.ModuleList(nn.Conv2d(inner, inner, 3, padding=1) for _ in range(2))
        with torch.no_grad():
            self.last.weight.mul_(gain)
            self.last.bias.zero_()

    def forward(self, features: Tensor) -> Tensor:
        hidden = self.first(F.gelu(features))
        if self.is_pointwise:
            hidden = self._middle(hidden)
        else:
            channels_first = hidden.permute(0, 3, 1, 2)
            hidden = self._middle(channels_first).permute(0, 2, 3, 1)
        return self.last(F.gelu(hidden))

    def _middle(self, hidden: Tensor) -> Tensor:
        for layer in self.middle:
            hidden = layer(F.gelu(hidden))
        return hidden


class BottomUp(nn.Module):
    """The encoder, which computes features at every level.

    Args:
        levels: The levels, from fine to coarse.
        side: The side of the image.
        channels: Its colour channels.
    """

    def __init__(self, levels: Sequence[Level], side: int, channels: int = 1) -> None:
        super().__init__()
        finest = levels[0]
        stride = side // finest.size
        padding = max(stride // 2, 1)
        kernel = stride + 2 * padding
        self.stem = nn.Conv2d(channels, finest.width, kernel, stride=stride, padding=padding)

        depth = max(sum(level.encoder_blocks for level in levels), 1)
        self.blocks = nn.ModuleList()
        for level in levels:
            blocks = [
                Block(level, level.width, level.width, gain=depth**-0.5)
                for _ in range(level.encoder_blocks)
            ]
            self.blocks.append(nn.ModuleList(blocks))
        self.downs = nn.ModuleList(_downsampler(fine, coarse) for fine, coarse in pairwise(levels))

    def forward(self, images: Tensor) -> dict[int, Tensor]:
        """Map images (batch, channel, side, side) to each level's features, by its size."""
        features = self.stem(INPUT_GAIN * images).permute(0, 2, 3, 1).contiguous()
        by_size = {}
        for index, blocks in enumerate(self.blocks):
            if index > 0:
                features = self.downs[index - 1](features)
            for block in blocks.children():
                features = features + block(features)
            by_size[features.shape[1]] = features
        return by_size


class LatentBlock(nn.Module):
    """One group of latents, whose prior is learned from the groups above it.

    Args:
        level: The level that it belongs to.
        depth: The number of groups in the whole hierarchy.
    """

    def __init__(self, level: Level, depth: int) -> None:
        super().__init__()
        # The prior's block gives a mean, a log standard deviation, and an update of the state.
        self.prior_sizes = [level.latents, level.latents, level.width]
        self.posterior = Block(level, 2 * level.width, 2 * level.latents)
        self.prior = Block(level, level.width, sum(self.prior_sizes), gain=0)
        self.project = nn.Linear(level.latents, level.width)
        # The residual block that follows the addition of the latents.
        self.digest = Block(level, level.width, level.width, gain=depth**-0.5)
        with torch.no_grad():
            self.project.weight.mul_(depth**-0.5)

    def forward(
        self, state: Tensor, encoded: Tensor | None, temperature: float, randn: Randn
    ) -> Draw:
        """Draw this group's latents, and add them to the state.

        Args:
            state: The features from the groups above.
            encoded: The encoder's features at this level, to draw from the posterior, or None to
                draw from the prior.
            temperature: A factor on the prior's standard deviation, when drawing from the prior.
            randn: The source of the noise.
        """
        prior_outputs = self.prior(state).float()
        prior_mean, prior_log_std, update = prior_outputs.split(self.prior_sizes, dim=3)
        noise = randn(prior_mean.shape, device=state.device)

        if encoded is None:
            latent = prior_mean + temperature * prior_log_std.exp() * noise
            kl = noise.new_zeros(len(state))
            log_ratio = noise.new_zeros(len(state))
        else:
            # As in NVAE, the posterior is a correction of the prior, so it need not learn to
            # follow the prior.
            corrections = self.posterior(torch.cat([state, encoded], dim=3)).float()
            mean_correction, log_std_correction = corrections.chunk(2, dim=3)
            mean = prior_mean + mean_correction
            log_std = prior_log_std + log_std_correction
            latent = mean + log_std.exp() * noise
            kl = gaussian_kl(mean, log_std, prior_mean, prior_log_std).sum((1, 2, 3))
            with torch.no_grad():
                # log q(z) − log p(z), from the noise that would give z under each distribution.
                prior_noise = (latent - prior_mean) * torch.exp(-prior_log_std)
                log_ratio = ((prior_noise**2 - noise**2) / 2 - log_std_correction).sum((1, 2, 3))

        state = state + update + self.project(latent)
        return Draw(state + self.digest(state), kl, log_ratio)


class TopDown(nn.Module):
    """The hierarchy of latents, from the coarsest level to the finest one that has any.

    Args:
        levels: The levels, from fine to coarse.

    Attributes:
        last: The level at which it ends.
    """

    def __init__(self, levels: Sequence[Level]) -> None:
        super().__init__()
        depth = sum(level.latent_blocks for level in levels)
        finest = next(index for index, level in enumerate(levels) if level.latent_blocks > 0)
        downwards = list(reversed(levels[finest:]))
        self.last = downwards[-1]

        self.biases = nn.ParameterList(
            torch.zeros(1, level.size, level.size, level.width) for level in downwards
        )
        self.blocks = nn.ModuleList()
        for level in downwards:
            blocks = [LatentBlock(level, depth) for _ in range(level.latent_blocks)]
            self.blocks.append(nn.ModuleList(blocks))
        self.ups = nn.ModuleList(_upsampler(coarse, fine) for coarse, fine in pairwise(downwards))

    def forward(
        self,
        count: int,
        encoded: Mapping[int, Tensor] | None = None,
        temperature: float = 1.0,
        randn: Randn = torch.randn,
    ) -> Draw:
        """Draw all groups of latents, and return the last state and the total costs.

        Args:
            count: The size of the batch.
            encoded: What `BottomUp` gave, to draw from the posterior, or None for the prior.
            temperature: A factor on the prior's standard deviation, when drawing from the prior.
            randn: The source of the noise.
        """
        state = self.biases[0].expand(count, -1, -1, -1)
        kl = state.new_zeros(count)
        log_ratio = state.new_zeros(count)
        for index, blocks in enumerate(self.blocks):
            if index > 0:
                state = self.ups[index - 1](state) + self.biases[index]
            level_size = state.shape[1]
            features = None if encoded is None else encoded[level_size]
            for block in blocks.children():
                draw = block(state, features, temperature, randn)
                state = draw.state
                kl = kl + draw.kl
                log_ratio = log_ratio + draw.log_ratio
        return Draw(state, kl, log_ratio)


def _downsampler(fine: Level, coarse: Level) -> nn.Module:
    """Return a layer that maps each square of fine positions to one coarse position."""
    across = fine.size // coarse.size
    return nn.Sequential(
        Rearrange("b (i y) (j x) c -> b i j (y x c)", i=coarse.size, j=coarse.size),
        nn.GELU(),
        nn.Linear(fine.width * across**2, coarse.width),
    )


def _upsampler(coarse: Level, fine: Level) -> nn.Module:
    """Return a layer that maps each coarse position to a square of fine positions."""
    across = fine.size // coarse.size
    return nn.Sequential(
        nn.Linear(coarse.width, fine.width * across**2),
        Rearrange("b i j (y x c) -> b (i y) (j x) c", y=across, c=fine.width),
    )
