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
    pixels = getattr(skimage.data, name)()
    return Image.fromarray(
        pixels[0] if isinstance(pixels, tuple) else pixels
    )  # of a stereo pair, the left view
