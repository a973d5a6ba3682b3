"""The two output layers, from the hierarchy's last state to the parameters of the likelihood.

A state has the shape (batch, height, width, channel), and the outputs have
(batch, plane, side, side). A plane holds one parameter of the likelihood for one colour channel.
For binary images the outputs are logits. For 8-bit images, `likelihoods.py` rescales them.
"""

import torch.nn.functional as F
from einops import rearrange
from torch import Tensor, nn

from collage.generative.network.hierarchy import Level
from collage.nn.head import Code, CollageHead

LOGIT_GAIN = 4  # lets the VDVAE's logits grow large quickly
MAX_OFFSET = 20.0  # a pixel that is certain needs a large logit
OFFSET_SOFTNESS = 4  # widens the range of outputs in which the offsets' tanh is not saturated
TOLERANCE = 1e-3  # outside training, the collage iterates until no logit changes by more


class PixelLogits(nn.Module):
    """The VDVAE's output layer: each position of the state gives a square of pixels.

    Args:
        level: The level that the state belongs to.
        side: The side of the image.
        planes: The number of outputs for each pixel.
    """

    def __init__(self, level: Level, side: int, planes: int = 1) -> None:
        super().__init__()
        self.pixels_across = side // level.size
        self.out = nn.Linear(level.width, planes * self.pixels_across**2)

    def forward(self, state: Tensor) -> Tensor:
        """Return the logits."""
        logits = LOGIT_GAIN * self.out(state).float()
        across = self.pixels_across
        return rearrange(logits, "b i j (plane y x) -> b plane (i y) (j x)", y=across, x=across)


class CollageLogits(CollageHead):
    """The Collage VAE's output layer: the state gives a collage, whose fixed point is the logits.

    Call it as `head(state, scale)`. The inherited `forward` passes the state to `code`, which is
    overridden here to apply a linear layer first, and then decodes the collage.

    Args:
        level: The level that the state belongs to. Each position gives a square of ranges.
        side: The side of the image.
        unrolled_steps: The collage's steps in training. Otherwise it is iterated to convergence.
        planes: The number of outputs for each pixel. Each has its own collage.

    The other arguments are those of `CollageHead`.
    """

    def __init__(
        self,
        level: Level,
        side: int,
        range_size: int,
        overlap: int,
        domain_size: int,
        domain_stride: int,
        learned_domains: int,
        gain: float,
        unrolled_steps: int,
        self_reference: bool = True,
        planes: int = 1,
    ) -> None:
        super().__init__(
            (planes, side, side),
            range_size,
            domain_size=domain_size,
            domain_stride=domain_stride,
            overlap=overlap,
            learned_domains=learned_domains,
            gain=gain,
            self_reference=self_reference,
            max_offset=MAX_OFFSET,
            steps=unrolled_steps,
            tolerance=TOLERANCE,
        )
        self.ranges_across = self.ranges.grid[0] // level.size
        self.out = nn.Linear(level.width, self.ranges_across**2 * self.features_per_range)

    def code(self, outputs: Tensor) -> Code:
        """Return the code of a state, which is the output of the network before this layer."""
        across = self.ranges_across
        by_range = rearrange(
            self.out(outputs), "b i j (y x n) -> b (i y j x) n", y=across, x=across
        )
        return super().code(by_range)

    def bound_offsets(self, offsets: Tensor) -> Tensor:
        return super().bound_offsets(offsets / OFFSET_SOFTNESS)


def enlarge_bicubically(images: Tensor, scale: int) -> Tensor:
    """Enlarge images (batch, channel, height, width), and keep them within 0..1."""
    return F.interpolate(images, scale_factor=scale, mode="bicubic").clamp(0, 1)
