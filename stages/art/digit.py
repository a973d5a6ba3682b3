"""The digit that the art stages fractalize."""

import numpy as np
from PIL import Image, ImageOps

from stages.support import paths

SIDE = 28


def first_digit() -> Image.Image:
    """Return the VAEs' first training image, converted to MNIST's size and to grey if needed."""
    training_images = np.load(paths.DIGITS / "train.npy")
    image = Image.fromarray(training_images[0])
    return ImageOps.fit(image.convert("L"), (SIDE, SIDE))
