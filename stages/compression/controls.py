"""Made-up images on which self-reference should help. They show whether the trials can find an effect at all."""

import numpy as np
from einops import rearrange
from PIL import Image

from collage.datasets.synthetic import attractors, text

MAKERS = {"attractors": attractors, "text": text}
MAX_CROPS = 8000
ACROSS = 16  # tiles of the held-out image


def control_crops(name: str, like: np.ndarray) -> np.ndarray:
    """Training crops of the side of `like`, (count, side, side, 3), and no more of them."""
    return MAKERS[name](min(len(like), MAX_CROPS), like.shape[1], 0)


def control_image(name: str, side: int) -> Image.Image:
    """A mosaic of other tiles than those trained on."""
    return Image.fromarray(
        rearrange(MAKERS[name](ACROSS**2, side, 1), "(i j) y x c -> (i y) (j x) c", i=ACROSS)
    )
