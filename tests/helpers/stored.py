"""Comparing with the pictures that earlier releases stored."""

import numpy as np
from PIL import Image


def distance(image, path):
    with Image.open(path.with_suffix(".png")) as expected:
        assert (image.size, image.mode) == (expected.size, expected.mode)
        return np.abs(np.asarray(image, int) - np.asarray(expected)).max()
