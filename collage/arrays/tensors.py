"""Convert between 8-bit images and float tensors."""

import numpy as np
import torch
from PIL import Image
from torch import Tensor


def to_tensor(image: Image.Image | np.ndarray) -> Tensor:
    """Convert an 8-bit image to a batch of one.

    Args:
        image: A Pillow image, or an array of shape (height, width) or (height, width, channel).

    Returns:
        Shape (1, channel, height, width), float32 in 0..1.
    """
    pixels = torch.from_numpy(np.atleast_3d(np.array(image)))
    batch = pixels.permute(2, 0, 1).unsqueeze(0).contiguous()
    return batch.float().div_(255)


def to_image(pixels: Tensor) -> Image.Image:
    """Convert a tensor to an 8-bit image.

    Args:
        pixels: Shape (channel, height, width) or (1, channel, height, width), with one or three
            channels. Values outside 0..1 are clipped.

    Returns:
        A greyscale or RGB image.
    """
    planes = pixels.detach().reshape(pixels.shape[-3:])
    levels = planes.mul(255).round_().clamp_(0, 255).byte()
    bands = [Image.fromarray(band) for band in levels.cpu().contiguous().numpy()]
    if len(bands) == 1:
        return bands[0]
    return Image.merge("RGB", bands)
