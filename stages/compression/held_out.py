"""The held-out crops, and the two budgets at which they are compressed."""

from collections.abc import Iterator

from PIL import Image

from stages.support import paths
from stages.support.pictures import read_png

BUDGETS = ("low", "medium")


def held_out_images() -> Iterator[Image.Image]:
    return (read_png(path) for path in sorted(paths.TEST_CROPS.glob("[!.]*.png")))
