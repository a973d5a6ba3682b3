"""The photographs that come with scikit-image and need no download."""

import skimage.data
from PIL import Image

PHOTOS = (
    "astronaut",
    "coffee",
    "chelsea",
    "rocket",
    "camera",
    "brick",
    "grass",
    "gravel",
    "stereo_motorcycle",
)


def load_photo(name: str) -> Image.Image:
    """Load one of `PHOTOS`, as a greyscale or RGB image."""
    pixels = getattr(skimage.data, name)()
    if isinstance(pixels, tuple):
        pixels = pixels[0]  # the left view of a stereo pair
    return Image.fromarray(pixels)
