"""Images whose self-similarity is known, as uint8 (count, side, side, 3): controls for a test of whether it helps."""

import string

import numpy as np
import torch
from PIL import Image, ImageDraw, ImageFont

from collage.operator import CellDomains, Collage, ConstantTerm, Ranges


def attractors(count: int, side: int, seed: int) -> np.ndarray:
    """Fixed points of random collages: each quarter is the whole, halved, times ±0.6 to ±0.9, plus a colour."""
    generator, ranges = torch.Generator().manual_seed(seed), Ranges(side + side % 2, -(-side // 2))
    draws = torch.rand(count, 5, 4, generator=generator)
    weights = (0.6 + 0.3 * draws[:, :1]) * (draws[:, 1:2] - 0.5).sign()
    images = (
        Collage(CellDomains(ranges), weights[..., None], ConstantTerm(ranges, draws[:, 2:] - 0.5))
        .decode(tolerance=1e-3)
        .image
    )
    # A multiple of a fixed point is that of the same weights, and clipping would spoil it.
    images /= images.abs().amax((1, 2, 3), keepdim=True)
    return (
        (127.5 * images + 127.5)
        .round()
        .byte()
        .permute(0, 2, 3, 1)[:, :side, :side]
        .contiguous()
        .numpy()
    )


def text(count: int, side: int, seed: int) -> np.ndarray:
    """Lines of random letters, black on white, 10 to 32 px high."""
    rng, images = np.random.default_rng(seed), []
    fonts = {size: ImageFont.load_default(size) for size in range(10, 33)}
    for size in rng.integers(10, 33, count):
        draw = ImageDraw.Draw(image := Image.new("RGB", (side, side), "white"))
        for top in range(-rng.integers(size), side, size * 5 // 4):
            letters = "".join(rng.choice(list(string.ascii_letters + "    "), 2 * side // size + 3))
            draw.text((-rng.integers(size), top), letters, "black", fonts[size])
        images.append(np.asarray(image))
    return np.stack(images)
