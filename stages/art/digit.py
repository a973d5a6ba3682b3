"""The digit that the art stages fractalize."""

import numpy as np
from PIL import Image, ImageOps

from stages.support import paths

SIDE = 28


def first_digit() -> Image.Image:
    """Return the VAEs' first training image. One that is no digit is made grey and resized."""
    image = Image.fromarray(np.load(paths.DIGITS / "train.npy")[0])
    return ImageOps.fit(image.convert("L"), (SIDE, SIDE))
