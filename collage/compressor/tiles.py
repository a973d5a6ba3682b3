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
from collage.support.checks import check_scale

TOLERANCE = 1e-3  # decoding stops at this change, an eighth of a grey level for tiles in −1..1


def count_tiles(size: tuple[int, int], side: int) -> int:
    """Return the number of tiles that cover an image of this (width, height)."""
    width, height = size
    return math.ceil(width / side) * math.ceil(height / side)


def tiles_per_batch(unmagnified: int, scale: int) -> int:
    """Shrink the batch size `unmagnified`, so that it takes the same memory at `scale`."""
    area_factor = check_scale(scale) ** 2
    return max(unmagnified // area_factor, 1)


def split(image: ImageLike, side: int) -> Tensor:
    """Cut an image into uint8 tiles, (tile, side, side, 3), in row-major order.

    The last row and column of pixels are repeated to fill the tiles at the edges.
    """
    image = as_opaque(image)
    if image.mode != "RGB":
        image = image.convert("RGB")
    pixels = pad_to_multiple(np.asarray(image), side)
    if not pixels.flags.writeable:
        pixels = pixels.copy()  # torch warns about arrays that it may not write to
    return rearrange(torch.from_numpy(pixels), "(i y) (j x) c -> (i j) y x c", y=side, x=side)


def join(tiles: Tensor, side: int, size: tuple[int, int]) -> Image.Image:
    """Put tiles together as an image.

    Args:
        tiles: Shape (tile, 3, height, width), in −1..1, and possibly magnified.
        side: The side of a tile before any magnification.
        size: The image's (width, height) before any magnification.
    """
    width, height = size
    scale = tiles.shape[2] // side
    pixels = rearrange(tiles, "(i j) c y x -> c (i y) (j x)", j=math.ceil(width / side))
    without_padding = pixels[:, : height * scale, : width * scale]
    return to_image(without_padding / 2 + 0.5)
