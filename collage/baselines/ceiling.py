"""An upper bound on the quality that a mean and a few learned domains for each range can give.

The best such domains are the principal components of the ranges. Here they are fitted to the very
images that are scored, and their weights are not quantised. No real codec can do that.
"""

import math
from collections.abc import Sequence

import numpy as np
from einops import rearrange
from PIL import Image

from collage.arrays.padding import pad_to_multiple


def best_reconstructions(
    images: Sequence[Image.Image], range_size: int, components: int
) -> list[Image.Image]:
    """Rebuild every range from its mean and the leading principal components of its channel.

    Args:
        images: The images, to which the components are fitted together.
        range_size: The side of a range, in pixels.
        components: How many components each colour channel has.

    Returns:
        An RGB image for each of the images.
    """
    scatter = np.zeros((3, range_size**2, range_size**2))
    for image in images:
        _, details = _means_and_details(image, range_size)
        scatter += details.mT @ details
    _, eigenvectors = np.linalg.eigh(scatter)  # in ascending order
    basis = eigenvectors[..., ::-1][..., :components]

    reconstructions = []
    for image in images:
        means, details = _means_and_details(image, range_size)
        ranges = means + details @ basis @ basis.mT
        pixels = rearrange(
            ranges,
            "channel (row column) (y x) -> (row y) (column x) channel",
            row=math.ceil(image.height / range_size),
            y=range_size,
        )
        levels = pixels[: image.height, : image.width].round().clip(0, 255)
        reconstructions.append(Image.fromarray(levels.astype(np.uint8)))
    return reconstructions


def _means_and_details(image: Image.Image, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each range's mean, (channel, range, 1), and the rest, (channel, range, pixel)."""
    pixels = pad_to_multiple(np.asarray(image.convert("RGB")), side)
    ranges = rearrange(
        pixels, "(row y) (column x) channel -> channel (row column) (y x)", y=side, x=side
    )
    means = ranges.mean(2, keepdims=True)
    return means, ranges - means
