"""Generated images on which self-reference should help.

They are positive controls: they show whether the trials are able to find an effect at all.
"attractors" are the fixed points of random collages, and so are exactly self-similar. "text" is
rendered text, in which the same letters recur.
"""

import numpy as np
from einops import rearrange
from PIL import Image

from collage.datasets.synthetic import attractors, text

CONTROLS = {"attractors": attractors, "text": text}
MAX_CROPS = 8000
HELD_OUT_IMAGES = 4
TILES_ACROSS = 8  # along each side of a held-out image
TRAINING_SEED = 0
HELD_OUT_SEED = 1


def control_crops(name: str, like: np.ndarray) -> np.ndarray:
    """Generate a control's training crops.

    Args:
        name: A key of `CONTROLS`.
        like: The real training crops, of shape (count, side, side, 3).

    Returns:
        As many uint8 crops of the same side, but at most `MAX_CROPS`.
    """
    count, side, _, _ = like.shape
    generate = CONTROLS[name]
    return generate(min(count, MAX_CROPS), side, TRAINING_SEED)


def control_images(name: str, side: int) -> list[Image.Image]:
    """Generate a control's held-out images: mosaics of unseen tiles, each `side` px wide."""
    generate = CONTROLS[name]
    tiles = generate(HELD_OUT_IMAGES * TILES_ACROSS**2, side, HELD_OUT_SEED)
    mosaics = rearrange(
        tiles,
        "(image row column) y x c -> image (row y) (column x) c",
        row=TILES_ACROSS,
        column=TILES_ACROSS,
    )
    return [Image.fromarray(mosaic) for mosaic in mosaics]
