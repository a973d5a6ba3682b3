"""The distribution of an image's pixels, given the output of a VAE's head.

Images have the shape (batch, channel, height, width) and values in 0..1. The head gives
`outputs_per_channel` planes for each channel.
"""

from typing import Literal

import torch
import torch.nn.functional as F
from torch import Tensor, nn

LikelihoodName = Literal["bernoulli", "logistic"]

LEVELS = 256
HALF_BIN = 0.5 / (LEVELS - 1)
# A head's outputs are as large as logits. These factors bring them to the units of pixels.
MEAN_GAIN = 0.05
LOG_SCALE_GAIN = 0.25
INITIAL_LOG_SCALE = -2.5
MIN_LOG_SCALE = -8.0  # a smaller scale would put no more mass into one bin
MAX_LOG_SCALE = 2.0


class Bernoulli(nn.Module):
    """Binary pixels. The head gives their logits."""

    outputs_per_channel = 1

    def observe(self, intensities: Tensor, generator: torch.Generator | None = None) -> Tensor:
        """Draw each pixel as 0 or 1, with its intensity as the probability of a 1."""
        noise = torch.rand(intensities.shape, generator=generator)
        return (noise.to(intensities.device) < intensities).float()

    def encoder_input(self, images: Tensor) -> Tensor:
        """Return the images as they are. Their background is already 0."""
        return images

    def cost(self, outputs: Tensor, images: Tensor) -> Tensor:
        """Return −log p of each pixel in nats, shaped like `images`."""
        return F.binary_cross_entropy_with_logits(outputs, images, reduction="none")

    def mean(self, outputs: Tensor) -> Tensor:
        """Return the expected image."""
        return outputs.sigmoid()


class DiscretisedLogistic(nn.Module):
    """Pixels of 8 bits. The head gives the mean and the log scale of a logistic distribution.

    Each level gets the mass of its bin, and the two outer levels also get the tails (Kingma et al.,
    2016). As in PixelCNN++, a channel's mean is corrected by the errors of the channels before it,
    here with coefficients that all pixels share.

    Args:
        channels: The number of colour channels.
    """

    outputs_per_channel = 2

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.coupling = nn.Parameter(torch.zeros(channels, channels))

    def observe(self, intensities: Tensor, generator: torch.Generator | None = None) -> Tensor:
        """Round each pixel to the nearest level. This needs no random numbers."""
        return (intensities * (LEVELS - 1)).round() / (LEVELS - 1)

    def encoder_input(self, images: Tensor) -> Tensor:
        """Centre the images on zero."""
        return images - 0.5

    def cost(self, outputs: Tensor, images: Tensor) -> Tensor:
        """Return −log p of each pixel and channel in nats, given the channels before it."""
        means, log_scales = self._means_and_log_scales(outputs)
        errors = images - means
        coupling = self.coupling.tril(-1)[:, :, None, None]  # (channel, earlier channel, 1, 1)
        # A product and a sum, because autocast would run a matrix product in bfloat16.
        predicted_errors = (coupling * errors[:, None]).sum(2)
        errors = errors - predicted_errors

        # The logarithms of the mass below the top edge of the pixel's bin, and above its bottom.
        inverse_scales = torch.exp(-log_scales)
        log_below_top = F.logsigmoid(inverse_scales * (errors + HALF_BIN))
        log_above_bottom = F.logsigmoid(-inverse_scales * (errors - HALF_BIN))
        # σ(b) − σ(a) = σ(b) · σ(−a) · (1 − exp(a − b)), which stays exact far out in the tails.
        log_width = torch.log(-torch.expm1(-2 * HALF_BIN * inverse_scales))
        log_mass = log_below_top + log_above_bottom + log_width

        # Black and white also take the tails beyond them.
        log_mass = torch.where(images < HALF_BIN, log_below_top, log_mass)
        log_mass = torch.where(images > 1 - HALF_BIN, log_above_bottom, log_mass)
        return -log_mass

    def mean(self, outputs: Tensor) -> Tensor:
        """Return the centre of each pixel's distribution, within 0..1."""
        means, _ = self._means_and_log_scales(outputs)
        return means.clamp(0, 1)

    def _means_and_log_scales(self, outputs: Tensor) -> tuple[Tensor, Tensor]:
        for_means, for_scales = outputs.chunk(2, dim=1)
        means = 0.5 + MEAN_GAIN * for_means
        log_scales = INITIAL_LOG_SCALE + LOG_SCALE_GAIN * for_scales
        return means, log_scales.clamp(MIN_LOG_SCALE, MAX_LOG_SCALE)


def build_likelihood(name: LikelihoodName, channels: int) -> Bernoulli | DiscretisedLogistic:
    """Return the likelihood of this name.

    Raises:
        ValueError: If there is none.
    """
    if name == "bernoulli":
        return Bernoulli()
    if name == "logistic":
        return DiscretisedLogistic(channels)
    raise ValueError(f"likelihood must be bernoulli or logistic, not {name!r}")


def to_intensities(pixels: Tensor) -> Tensor:
    """Convert uint8 images to floats in 0..1, of shape (count, channel, side, side).

    Args:
        pixels: Shape (count, side, side) for grey images, or (count, side, side, 3) for colour.
    """
    planes = pixels.unsqueeze(1) if pixels.ndim == 3 else pixels.permute(0, 3, 1, 2)
    return planes.contiguous() / 255
