"""Between images and the square tiles that the compressors code one by one."""

import math

import numpy as np
import torch
from einops import rearrange
from PIL import Image
from torch import Tensor

from collage.arrays.padding import pad_to_multiple
from collage.arrays.tensors import to_image
from collage.images.read import ImageLike, as_opaque

TOLERANCE = 1e-3  # of a decode: an eighth of a grey level


def split(image: ImageLike, side: int) -> Tensor:
    """uint8 tiles (tile, side, side, 3) in row-major order."""
    image = as_opaque(image)
    pixels = pad_to_multiple(
        np.asarray(image if image.mode == "RGB" else image.convert("RGB")), side
    )
    padded = torch.from_numpy(pixels if pixels.flags.writeable else pixels.copy())
    return rearrange(padded, "(i y) (j x) c -> (i j) y x c", y=side, x=side)


def join(tiles: Tensor, side: int, size: tuple[int, int]) -> Image.Image:
    """Tiles (tile, 3, height, width) in −1..1, perhaps magnified from `side`, to an image of (width, height) at 1×."""
    scale = tiles.shape[2] // side
    pixels = rearrange(tiles, "(i j) c y x -> c (i y) (j x)", j=math.ceil(size[0] / side))
    return to_image(pixels[:, : size[1] * scale, : size[0] * scale] / 2 + 0.5)
