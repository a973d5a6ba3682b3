"""Reading the pictures that an earlier stage wrote, which needs nothing of the general reader."""

from pathlib import Path

from PIL import Image
from PIL.PngImagePlugin import PngImageFile

from collage.support.errors import reading


def read_png(path: Path) -> Image.Image:
    with reading(path), PngImageFile(path) as image:
        return image.copy()
