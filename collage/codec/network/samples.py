"""What a training step sees: crops, varied as cameras and sensors vary them, and their steps."""

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from collage.codec.model import colour
from collage.codec.model.blocks import BLOCK
from collage.codec.model.steps import MAX_OFFSET, Steps


def _blurred(planes: Tensor, share: float) -> Tensor:
    """`share` of the way to a 3×3 binomial blur. A negative share sharpens."""
    blurred = F.pad(planes, (1, 1, 1, 1), mode="replicate")
    blurred = blurred[..., :-2] + 2 * blurred[..., 1:-1] + blurred[..., 2:]
    return planes.lerp(
        (blurred[..., :-2, :] + 2 * blurred[..., 1:-1, :] + blurred[..., 2:, :]) / 16, share
    )


def _mixed(matrix: Tensor, planes: Tensor) -> Tensor:
    return (matrix @ planes.flatten(2)).view(planes.shape)


class Crops:
    """Random crops of uint8 scenes (3, height, width), drawn with torch's generator."""

    def __init__(self, scenes: Sequence[Tensor]) -> None:
        self.scenes = scenes
        samples = (scene[:, ::3, ::3].permute(1, 2, 0).numpy() / 255 for scene in scenes)
        self.axes = [
            torch.from_numpy(colour.axes(colour.best_rotation(sample))) for sample in samples
        ]

    def plain(self, side: int, zoom: float = 1.0) -> tuple[Tensor, Tensor]:
        """Colour planes (1, 3, side, side) around zero, turned and mirrored, and their colour axes."""
        which = int(torch.randint(len(self.scenes), ()))
        scene = self.scenes[which]
        span = min(round(side / zoom), *scene.shape[1:])
        top, left = (int(torch.randint(length - span + 1, ())) for length in scene.shape[1:])
        pixels = scene[None, :, top : top + span, left : left + span] / 255 - 0.5
        if span != side:
            pixels = F.interpolate(pixels, (side, side), mode="bicubic", antialias=span > side)
        pixels = pixels.rot90(int(torch.randint(4, ())), (2, 3))
        pixels = pixels.flip(3) if torch.rand(()) < 0.5 else pixels
        return _mixed(self.axes[which], pixels.contiguous()), self.axes[which]

    def varied(self, side: int) -> Tensor:
        """As `plain`, and now and then resized, sharpened, with blurred chroma, grey, or like a raster's weak bands."""
        resize, sharpen, soften, kind, gain, amount = torch.rand(6).tolist()
        octaves = min(resize - 0.3, 0) / 0.3 + max(resize - 0.8, 0) / 0.2
        planes, axes = self.plain(side, 2**octaves)
        if sharpen < 0.3:
            planes = _blurred(planes, -4 * sharpen)
        if soften < 0.4:
            chroma = _blurred(planes[:, 1:], 1)
            planes = torch.cat([planes[:, :1], _blurred(chroma, 2.5 * soften)], 1)
        planes = _mixed(axes, (_mixed(axes.T, planes) * 255 + 0.5).round().sub(0.5) / 255)
        if kind > 0.95:
            weak = planes.roll(-1, 1) * torch.tensor([2, 2, 0.1 * gain]).view(3, 1, 1)
            return (weak + 0.003 * 10**amount * torch.randn_like(weak)) * (
                torch.arange(3) < 2 + (kind > 0.96)
            ).view(3, 1, 1)
        signs = torch.randint(2, (2,)) * 2.0 - 1
        return planes * torch.cat(
            [torch.ones(1), signs * (kind > 0.04) * (0.7 + 0.9 * gain**2)]
        ).view(3, 1, 1)


def step_indexes(count: int) -> list[int]:
    """Every batch spans the rates, with most of its crops near the usual ones."""
    spread = 2 * (torch.arange(count) + torch.rand(count)) / count - 1
    return (2000 + 900 * spread + 800 * spread**5).round().int().tolist()


def perceptual_steps(index: int, planes: Tensor) -> Steps:
    """Steps such as an encoder might choose for the eye: coarser where it is busy, and at high frequencies."""
    strength, noise, luma, chroma = torch.rand(4).tolist()
    blocks = F.pixel_unshuffle(planes[:1], 8)
    activity = F.avg_pool2d(torch.log2((blocks.std(0, keepdim=True) + 0.004) / 0.04), BLOCK // 8)[0]
    offsets = (1.8 * strength * activity + 0.7 * noise * torch.randn_like(activity)).round()
    tilts = int(15 * luma), int(15 * chroma)
    # A tilt makes the mean step coarser, and the encoder makes up for that.
    return Steps(
        max(index - 32 * tilts[0], 0), offsets.clamp(-MAX_OFFSET, MAX_OFFSET).int().numpy(), tilts
    )
