"""The training data: crops that vary as cameras and sensors vary, and the steps to code them with.

All random numbers come from torch's global generator.
"""

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from collage.codec.model import colour
from collage.codec.model.blocks import BLOCK
from collage.codec.model.layout import FINE
from collage.codec.model.steps import MAX_OFFSET, Steps

# The shares of the crops that get each augmentation.
_REDUCED_SHARE = 0.3
_ENLARGED_SHARE = 0.2
_SHARPENED_SHARE = 0.3
_BLURRED_CHROMA_SHARE = 0.4
_GREY_SHARE = 0.04
_RASTER_SHARE = 0.05
_TWO_PLANE_RASTER_SHARE = 0.01  # among all crops

_MAX_TILT = 15


class Crops:
    """Draws random crops of scenes, as colour planes for pixels in −0.5..0.5.

    Args:
        scenes: uint8 RGB images of shape (3, height, width).
    """

    def __init__(self, scenes: Sequence[Tensor]) -> None:
        self.scenes = scenes
        self.axes = [_colour_axes(scene) for scene in scenes]

    def varied(self, side: int) -> Tensor:
        """Draw a crop of shape (1, 3, side, side), with random augmentations.

        Some crops are resized or sharpened, and some have blurred chroma, as a JPEG has. A few are
        grey, or look like the weaker components of a raster.
        """
        # Each is uniform in 0..1. One number decides both whether to augment and how strongly.
        resize, sharpen, soften, kind, gain, noise = torch.rand(6).tolist()
        planes, axes = self._crop(side, zoom=2 ** _zoom_octaves(resize))
        if sharpen < _SHARPENED_SHARE:
            planes = _blurred(planes, amount=-4 * sharpen)
        if soften < _BLURRED_CHROMA_SHARE:
            further_blur = soften * (1 / _BLURRED_CHROMA_SHARE)  # uniform in 0..1 again
            chroma = _blurred(planes[:, 1:], amount=1)
            chroma = _blurred(chroma, amount=further_blur)
            planes = torch.cat([planes[:, :1], chroma], 1)
        planes = _rounded_to_8_bits(planes, axes)

        # The highest values of `kind` give a raster, the lowest a grey crop, and the rest colour.
        if kind > 1 - _RASTER_SHARE:
            has_third_plane = kind > 1 - _RASTER_SHARE + _TWO_PLANE_RASTER_SHARE
            return _as_weak_components(planes, gain, noise, has_third_plane)
        chroma_gain = 0.7 + 0.9 * gain**2 if kind > _GREY_SHARE else 0.0
        chroma_signs = torch.randint(2, (2,)) * 2.0 - 1
        factors = torch.cat([torch.ones(1), chroma_signs * chroma_gain])
        return planes * factors.view(3, 1, 1)

    def _crop(self, side: int, zoom: float) -> tuple[Tensor, Tensor]:
        """The planes of a randomly turned and mirrored crop, and their colour axes."""
        number = _random_below(len(self.scenes))
        scene = self.scenes[number]
        _, height, width = scene.shape
        span = min(round(side / zoom), height, width)
        top = _random_below(height - span + 1)
        left = _random_below(width - span + 1)

        pixels = scene[None, :, top : top + span, left : left + span] / 255 - 0.5
        if span != side:
            pixels = F.interpolate(pixels, (side, side), mode="bicubic", antialias=span > side)
        pixels = pixels.rot90(_random_below(4), (2, 3))
        if torch.rand(()) < 0.5:
            pixels = pixels.flip(3)
        axes = self.axes[number]
        return _mixed(axes, pixels.contiguous()), axes


def _random_below(limit: int) -> int:
    return int(torch.randint(limit, ()))


def _colour_axes(scene: Tensor) -> Tensor:
    sample = scene[:, ::3, ::3].permute(1, 2, 0).numpy() / 255
    return torch.from_numpy(colour.axes(colour.best_rotation(sample)))


def _zoom_octaves(draw: float) -> float:
    """From a number in 0..1 to a zoom within ±1 octave, which is 0 for the middle of that range."""
    if draw < _REDUCED_SHARE:
        return (draw - _REDUCED_SHARE) / _REDUCED_SHARE
    return max(draw - (1 - _ENLARGED_SHARE), 0) / _ENLARGED_SHARE


def _blurred(planes: Tensor, amount: float) -> Tensor:
    """Go this fraction of the way to a 3×3 binomial blur. A negative amount sharpens."""
    padded = F.pad(planes, (1, 1, 1, 1), mode="replicate")
    across = padded[..., :-2] + 2 * padded[..., 1:-1] + padded[..., 2:]
    both_ways = across[..., :-2, :] + 2 * across[..., 1:-1, :] + across[..., 2:, :]
    return planes.lerp(both_ways / 16, amount)


def _mixed(matrix: Tensor, planes: Tensor) -> Tensor:
    """Apply a 3×3 matrix to every pixel."""
    return (matrix @ planes.flatten(2)).view(planes.shape)


def _rounded_to_8_bits(planes: Tensor, axes: Tensor) -> Tensor:
    """Round to the levels of 8-bit RGB, which lie at half-integers here."""
    rgb = _mixed(axes.T, planes)
    levels = (rgb * 255 + 0.5).round() - 0.5
    return _mixed(axes, levels / 255)


def _as_weak_components(planes: Tensor, gain: float, noise: float, has_third: bool) -> Tensor:
    """Imitate a raster's later principal components: chroma first, then faint luma, and noise."""
    weak = planes.roll(-1, 1) * torch.tensor([2, 2, 0.1 * gain]).view(3, 1, 1)
    weak = weak + 0.003 * 10**noise * torch.randn_like(weak)
    if not has_third:
        weak[:, 2] *= 0
    return weak


def step_indexes(count: int) -> list[int]:
    """Draw a batch's step indexes. They span 300 to 3700, and most lie near the usual 2000."""
    spread = 2 * (torch.arange(count) + torch.rand(count)) / count - 1  # stratified, within ±1
    return (2000 + 900 * spread + 800 * spread**5).round().int().tolist()


def perceptual_steps(index: int, planes: Tensor) -> Steps:
    """Draw steps such as perceptual tuning chooses: coarser in busy blocks and at high frequencies.

    Args:
        index: The step index that a flat code of the crop would have.
        planes: Shape (3, height, width), the crop.
    """
    strength, noise, luma, chroma = torch.rand(4).tolist()
    contrast = F.pixel_unshuffle(planes[:1], FINE.size).std(0, keepdim=True)  # of each fine cell
    octaves = torch.log2((contrast + 0.004) / 0.04)  # above a usual contrast
    activity = F.avg_pool2d(octaves, BLOCK // FINE.size)[0]
    offsets = 1.8 * strength * activity + 0.7 * noise * torch.randn_like(activity)
    offsets = offsets.round().clamp(-MAX_OFFSET, MAX_OFFSET)

    luma_tilt = int(_MAX_TILT * luma)
    chroma_tilt = int(_MAX_TILT * chroma)
    # A tilt makes the mean step coarser, and the encoder makes up for that.
    finer_index = max(index - 32 * luma_tilt, 0)
    return Steps(finer_index, offsets.int().numpy(), (luma_tilt, chroma_tilt))
