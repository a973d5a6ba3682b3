"""Sizes and rectangles: their limits, and cutting images that are past Pillow's own limit."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from PIL import Image

from collage.errors import CollageError

MAX_SIDE = 2**20
MAX_PIXELS = 2**30  # DOTA's largest scenes have about 800 million
STRIP_PIXELS = 2**20


class Box(NamedTuple):
    left: int
    top: int
    width: int
    height: int

    @property
    def size(self) -> tuple[int, int]:
        return self.width, self.height

    def times(self, scale: int) -> "Box":
        return Box(*(scale * value for value in self))

    def within(self, frame: "Box") -> "Box":
        """The same box, counted from the corner of `frame`."""
        return Box(self.left - frame.left, self.top - frame.top, *self.size)

    def overlap(self, other: "Box") -> "Box | None":
        left, top = max(self.left, other.left), max(self.top, other.top)
        right = min(self.left + self.width, other.left + other.width)
        bottom = min(self.top + self.height, other.top + other.height)
        return Box(left, top, right - left, bottom - top) if left < right and top < bottom else None


def check_size(width: int, height: int) -> None:
    if not (0 < width <= MAX_SIDE and 0 < height <= MAX_SIDE and width * height <= MAX_PIXELS):
        limits = f"1 to {MAX_SIDE:,} px a side and {MAX_PIXELS:,} pixels in all"
        raise CollageError(f"an image of {width}×{height} px is outside the limits of {limits}")


@contextmanager
def large_images() -> Iterator[None]:
    """Lift Pillow's limit, for code that calls `check_size` instead."""
    before, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    try:
        yield
    finally:
        Image.MAX_IMAGE_PIXELS = before


def strips(width: int, height: int) -> list[slice]:
    """Runs of rows that are small enough to convert in one piece."""
    rows = max(STRIP_PIXELS // width, 1)
    return [slice(top, min(top + rows, height)) for top in range(0, height, rows)]


def crop(image: Image.Image, left: int, top: int, width: int, height: int) -> Image.Image:
    """Unlike `Image.crop` it takes any size, and leaves behind the metadata, which is about the whole."""
    piece = Image.new(image.mode, (width, height))
    piece.paste(image, (-left, -top))
    return piece


def central_crop(image: Image.Image, side: int) -> Image.Image:
    """The middle `side` × `side` pixels, or as many of them as the image has."""
    width, height = min(side, image.width), min(side, image.height)
    return crop(image, (image.width - width) // 2, (image.height - height) // 2, width, height)
