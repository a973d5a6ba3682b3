"""Sizes and rectangles: their limits, and cutting images that are past Pillow's own limit."""

import math
import numbers
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from PIL import Image

from collage.support.errors import CollageError

MAX_SIDE = 2**20
MAX_PIXELS = 2**30  # DOTA's largest scenes have about 800 million
STRIP_PIXELS = 2**20
_lifting = threading.RLock()  # or two threads could leave the limit lifted


class Box(NamedTuple):
    left: int
    top: int
    width: int
    height: int

    @property
    def size(self) -> tuple[int, int]:
        return self.width, self.height

    @property
    def slices(self) -> tuple[slice, slice]:
        """Its rows and its columns."""
        return slice(self.top, self.top + self.height), slice(self.left, self.left + self.width)

    def tiles(self, side: int) -> Iterator["Box"]:
        """Squares from its corner on, in row-major order. The last of each row and column may be cut short."""
        for top in range(0, self.height, side):
            for left in range(0, self.width, side):
                yield Box(
                    self.left + left,
                    self.top + top,
                    min(side, self.width - left),
                    min(side, self.height - top),
                )

    def within(self, frame: "Box") -> "Box":
        """The same box, counted from the corner of `frame`."""
        return Box(self.left - frame.left, self.top - frame.top, *self.size)

    def overlap(self, other: "Box") -> "Box | None":
        left, top = max(self.left, other.left), max(self.top, other.top)
        right = min(self.left + self.width, other.left + other.width)
        bottom = min(self.top + self.height, other.top + other.height)
        return Box(left, top, right - left, bottom - top) if left < right and top < bottom else None


class Grid(NamedTuple):
    """The pixels of an image of `size` at another scale. They cover the same ground, so their number is rounded."""

    size: tuple[int, int]
    scale: float

    @property
    def whole(self) -> Box:
        return Box(0, 0, *(max(math.floor(side * self.scale + 0.5), 1) for side in self.size))

    @property
    def scales(self) -> tuple[float, float]:
        """Across and down, as they are after the rounding."""
        return self.whole.width / self.size[0], self.whole.height / self.size[1]

    @property
    def is_plain(self) -> bool:
        return self.whole.size == self.size

    def _edges(self, box: Box) -> Iterator[tuple[int, int]]:
        for start, length, new, old in zip(
            box[:2], box.size, self.whole.size, self.size, strict=True
        ):
            yield (
                (2 * start * new + old - 1) // (2 * old),
                (2 * (start + length) * new + old - 1) // (2 * old),
            )

    def cover(self, box: Box) -> Box | None:
        """The new pixels whose centres lie in a box of the image's own."""
        (left, right), (top, bottom) = self._edges(box)
        return Box(left, top, right - left, bottom - top) if left < right and top < bottom else None

    def view(self, region: Box) -> Box:
        """As `cover`, but at least one pixel a side."""
        (left, right), (top, bottom) = self._edges(region)
        corner = min(left, self.whole.width - 1), min(top, self.whole.height - 1)
        return Box(*corner, max(right - left, 1), max(bottom - top, 1))

    def centres(self, box: Box, within: Box) -> list[list[int]]:
        """The old rows and columns under the centres of new pixels, counted from the corner of `within`."""
        axes = zip(
            box[:2], box.size, self.whole.size, self.size, within[:2], within.size, strict=True
        )
        across, down = (
            [
                min((2 * place + 1) * old // (2 * new) - origin, length - 1)
                for place in range(start, start + count)
            ]
            for start, count, new, old, origin, length in axes
        )
        return [down, across]

    def parts(self, boxes: Iterable[Box], view: Box) -> Iterator[tuple[int, Box]]:
        """The numbers of the boxes that have new pixels in `view`, each with those pixels."""
        for number, box in enumerate(boxes):
            if (covered := self.cover(box)) and (part := covered.overlap(view)):
                yield number, part


def check_size(width: int, height: int) -> None:
    if not (0 < width <= MAX_SIDE and 0 < height <= MAX_SIDE and width * height <= MAX_PIXELS):
        limits = f"1 to {MAX_SIDE:,} px a side and {MAX_PIXELS:,} pixels in all"
        raise CollageError(f"an image of {width}×{height} px is outside the limits of {limits}")


@contextmanager
def large_images() -> Iterator[None]:
    """Lift Pillow's limit, for code that calls `check_size` instead."""
    with _lifting:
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


def central_box(size: tuple[int, int], side: int) -> Box:
    """The middle `side` × `side` pixels, or as many of them as an image of this size has."""
    width, height = min(side, size[0]), min(side, size[1])
    return Box((size[0] - width) // 2, (size[1] - height) // 2, width, height)


def central_crop(image: Image.Image, side: int) -> Image.Image:
    return crop(image, *central_box(image.size, side))


def check_part(name: str, part: Sequence[int] | None, width: int, height: int) -> Box:
    """A rectangle that lies within a picture of this size; all of it for None."""
    whole = Box(0, 0, width, height)
    if part is None:
        return whole
    ordered = isinstance(part, tuple | list) or getattr(part, "ndim", None) == 1
    if not (ordered and len(part) == 4 and all(isinstance(n, numbers.Integral) for n in part)):
        raise CollageError(
            f"a {name} is four whole numbers (left, top, width, height), not {part!r}"
        )
    box = Box(*map(int, part))
    if min(box.size) < 1:
        raise CollageError(
            f"a {name} needs a width and a height of 1 or more, not {box.width}×{box.height}"
        )
    if box.overlap(whole) != box:
        place = f"{box.width}×{box.height} at ({box.left}, {box.top})"
        raise CollageError(
            f"the {name} {place} does not lie within the {width}×{height} px picture"
        )
    return box
