"""Generated images with known self-similarity, as controls for the test of whether it helps."""

import math
import string

import numpy as np
import torch
from PIL import Image, ImageDraw, ImageFont

from collage.operator import CellDomains, Collage, ConstantTerm, Ranges

SMALLEST_FONT = 10
LARGEST_FONT = 32
CHARACTERS = list(string.ascii_letters + "    ")  # repeated spaces make words of a usual length


def attractors(count: int, side: int, seed: int) -> np.ndarray:
    """Generate the fixed points of random collages, which are exactly self-similar.

    Each quarter of an image is the whole image at half size, times a weight of ±0.6 to ±0.9, plus
    a colour.

    Args:
        count: The number of images.
        side: Their side, in pixels.
        seed: The seed of the weights and colours.

    Returns:
        Shape (count, side, side, 3), uint8.
    """
    quarter_side = math.ceil(side / 2)
    ranges = Ranges(2 * quarter_side, quarter_side)

    # Five numbers for each of the four quarters: a magnitude, a sign, and three for the colour.
    draws = torch.rand(count, 5, 4, generator=torch.Generator().manual_seed(seed))
    magnitude_draws, sign_draws, colour_draws = draws.split([1, 1, 3], dim=1)
    weights = (0.6 + 0.3 * magnitude_draws) * (sign_draws - 0.5).sign()
    colours = ConstantTerm(ranges, colour_draws - 0.5)
    collage = Collage(CellDomains(ranges), weights.unsqueeze(-1), colours)
    images = collage.decode(tolerance=1e-3).image

    # Scale into −1..1. That keeps an image self-similar, whereas clipping would not.
    images /= images.abs().amax((1, 2, 3), keepdim=True)
    levels = (127.5 * images + 127.5).round().byte()
    pixels = levels.permute(0, 2, 3, 1)[:, :side, :side]
    return pixels.contiguous().numpy()


def text(count: int, side: int, seed: int) -> np.ndarray:
    """Generate lines of random letters, black on white, in which the same shapes recur.

    Args:
        count: The number of images. Each has one font size, from 10 to 32 pixels.
        side: Their side, in pixels.
        seed: The seed of the font sizes, letters and positions.

    Returns:
        Shape (count, side, side, 3), uint8.
    """
    rng = np.random.default_rng(seed)
    fonts = {size: ImageFont.load_default(size) for size in range(SMALLEST_FONT, LARGEST_FONT + 1)}
    images = []
    for font_size in rng.integers(SMALLEST_FONT, LARGEST_FONT + 1, count):
        image = Image.new("RGB", (side, side), "white")
        draw = ImageDraw.Draw(image)
        line_height = font_size * 5 // 4
        line_length = 2 * side // font_size + 3  # a letter is about half as wide as it is high
        first_top = -rng.integers(font_size)
        for top in range(first_top, side, line_height):
            line = "".join(rng.choice(CHARACTERS, line_length))
            left = -rng.integers(font_size)
            draw.text((left, top), line, "black", fonts[font_size])
        images.append(np.asarray(image))
    return np.stack(images)
