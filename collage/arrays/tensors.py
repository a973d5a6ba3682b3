"""Between images and tensors."""

import numpy as np
import torch
from PIL import Image
from torch import Tensor


def to_tensor(image: Image.Image | np.ndarray) -> Tensor:
    """From 8 bits to (1, channel, height, width), float32 in 0..1."""
    pixels = torch.from_numpy(np.atleast_3d(np.array(image)))
    return pixels.permute(2, 0, 1)[None].contiguous().float().div_(255)


def to_image(pixels: Tensor) -> Image.Image:
    """pixels: (channel, height, width) or (1, channel, height, width); values outside 0..1 are clipped."""
    levels = (
        pixels.detach().reshape(pixels.shape[-3:]).mul(255).round_().clamp_(0, 255).byte().cpu()
    )
    bands = [Image.fromarray(band) for band in levels.contiguous().numpy()]
    return bands[0] if len(bands) == 1 else Image.merge("RGB", bands)
