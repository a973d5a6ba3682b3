"""The held-out crops, and the two budgets at which they are compressed."""

from collections.abc import Iterator

from PIL import Image

from collage.images.read import read_image
from stages import paths

BUDGETS = ("low", "medium")


def held_out_images() -> Iterator[Image.Image]:
    return (read_image(path) for path in sorted(paths.TEST_CROPS.glob("[!.]*.png")))
