"""Made-up fractals, and ways to compare their pictures."""

import numpy as np
import torch

from collage.art.maps import Maps
from collage.operator import contract


def pixels_of(image):
    """An image as an array of signed integers, which can be subtracted."""
    return np.asarray(image, int)


def largest_difference(first, second):
    """Between two images or arrays, in grey levels."""
    return np.abs(pixels_of(first) - pixels_of(second)).max()


def random_maps(copies=4, textured=False):
    torch.manual_seed(0)
    texture = torch.rand(3, 512, 512) - 0.5 if textured else None
    texture_weights = 0.1 * torch.randn(3, copies, copies, 4) if textured else None
    weights = contract(torch.randn(3, copies, copies, 4), 0.8)
    offsets = 0.3 + 0.4 * torch.rand(3, copies, copies)
    return Maps(weights, offsets, texture=texture, texture_weights=texture_weights)
