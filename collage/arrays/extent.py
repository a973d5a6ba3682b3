"""Sizes and rectangles, their limits, and cropping of images that are beyond Pillow's own limit."""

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
STRIP_PIXELS = 2**20  # Large images are converted in strips of this size, to save memory.

_limit_lock = threading.RLock()  # without it, two threads could leave Pillow's limit lifted


class Box(NamedTuple):
    """A rectangle of pixels."""

    left: int
    top: int
    width: int
    height: int

    @property
    def size(self) -> tuple[int, int]:
        """The width and the height."""
        return self.width, self.height

    @property
    def right(self) -> int:
        """The first column beyond the box."""
        return self.left + self.width

    @property
    def bottom(self) -> int:
        """The first row below the box."""
        return self.top + self.height

    @property
    def slices(self) -> tuple[slice, slice]:
        """The rows and the columns, for indexing an array."""
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def tiles(self, side: int) -> Iterator["Box"]:
        """Yield squares in row-major order. Those at the right and bottom edges may be smaller."""
        for top in range(self.top, self.bottom, side):
            for left in range(self.left, self.right, side):
                yield Box(left, top, min(side, self.right - left), min(side, self.bottom - top))

    def strips(self, rows: int) -> Iterator["Box"]:
        """Yield strips of the full width and of at most this many rows, from the top down."""
        for top in range(self.top, self.bottom, rows):
            yield Box(self.left, top, self.width, min(rows, self.bottom - top))

    def within(self, frame: "Box") -> "Box":
        """Return the same box, counted from the corner of `frame`."""
        return Box(self.left - frame.left, self.top - frame.top, self.width, self.height)

    def overlap(self, other: "Box") -> "Box | None":
        """Return the pixels that both boxes have, or None if there are none."""
        left = max(self.left, other.left)
        top = max(self.top, other.top)
        right = min(self.right, other.right)
        bottom = min(self.bottom, other.bottom)
        return _box_between(left, top, right, bottom)


def _box_between(left: int, top: int, right: int, bottom: int) -> Box | None:
    if left >= right or top >= bottom:
        return None
    return Box(left, top, right - left, bottom - top)


class _Axis(NamedTuple):
    """One side of an image, with its number of pixels before and after scaling."""

    old: int
    new: int

    def first_new_pixel(self, edge: int) -> int:
        """Return the first new pixel whose centre lies at or beyond this edge of an old one."""
        # This is ceil(edge · new / old − 1/2), computed exactly in integers.
        return (2 * edge * self.new + self.old - 1) // (2 * self.old)

    def old_pixel(self, new_pixel: int) -> int:
        """Return the old pixel under the centre of a new one."""
        # This is floor((new_pixel + 1/2) · old / new), computed exactly in integers.
        return (2 * new_pixel + 1) * self.old // (2 * self.new)


class Grid(NamedTuple):
    """The pixels of an image at another scale.

    "Old" pixels are the image's own, and "new" pixels are those of the scaled image. Both span the
    same area, so the scaled width and height are rounded to whole pixels.

    Attributes:
        size: The image's own width and height.
        scale: How many new pixels there are to one old one, along each side.
    """

    size: tuple[int, int]
    scale: float

    @property
    def whole(self) -> Box:
        """All of the new pixels."""
        width, height = (max(math.floor(side * self.scale + 0.5), 1) for side in self.size)
        return Box(0, 0, width, height)

    @property
    def scales(self) -> tuple[float, float]:
        """The horizontal and the vertical scale, as they are after the rounding."""
        horizontal, vertical = self._axes()
        return horizontal.new / horizontal.old, vertical.new / vertical.old

    @property
    def is_unscaled(self) -> bool:
        """Whether the new pixels are the image's own."""
        return self.whole.size == self.size

    def cover(self, box: Box) -> Box | None:
        """Return the new pixels whose centres lie in a box of old pixels, or None."""
        return _box_between(*self._new_edges(box))

    def view(self, region: Box) -> Box:
        """Return the new pixels of a region of old ones. Unlike `cover`, it is never empty."""
        left, top, right, bottom = self._new_edges(region)
        return Box(
            left=min(left, self.whole.width - 1),
            top=min(top, self.whole.height - 1),
            width=max(right - left, 1),
            height=max(bottom - top, 1),
        )

    def centres(self, box: Box, within: Box) -> tuple[list[int], list[int]]:
        """Return the old rows and columns under the centres of the new pixels in `box`.

        They are counted from the corner of `within`, a box of old pixels.
        """
        horizontal, vertical = self._axes()
        rows = [
            min(vertical.old_pixel(row) - within.top, within.height - 1)
            for row in range(box.top, box.bottom)
        ]
        columns = [
            min(horizontal.old_pixel(column) - within.left, within.width - 1)
            for column in range(box.left, box.right)
        ]
        return rows, columns

    def parts(self, boxes: Iterable[Box], view: Box) -> Iterator[tuple[int, Box]]:
        """Yield the index of each old box that has new pixels in `view`, with those pixels."""
        # Most boxes of a large file are far away, and are ruled out cheaply.
        x_scale, y_scale = self.scales
        left = view.left / x_scale - 1
        right = view.right / x_scale + 1
        top = view.top / y_scale - 1
        bottom = view.bottom / y_scale + 1
        for index, box in enumerate(boxes):
            if box.top > bottom or box.left > right or box.bottom < top or box.right < left:
                continue
            covered = self.cover(box)
            part = covered.overlap(view) if covered else None
            if part:
                yield index, part

    def _axes(self) -> tuple[_Axis, _Axis]:
        width, height = self.size
        whole = self.whole
        return _Axis(width, whole.width), _Axis(height, whole.height)

    def _new_edges(self, box: Box) -> tuple[int, int, int, int]:
        horizontal, vertical = self._axes()
        return (
            horizontal.first_new_pixel(box.left),
            vertical.first_new_pixel(box.top),
            horizontal.first_new_pixel(box.right),
            vertical.first_new_pixel(box.bottom),
        )


def check_size(width: int, height: int) -> None:
    """Raise a `CollageError` if an image of this size is empty or too large."""
    sides_fit = 0 < width <= MAX_SIDE and 0 < height <= MAX_SIDE
    if not sides_fit or width * height > MAX_PIXELS:
        limits = f"1 to {MAX_SIDE:,} px a side and {MAX_PIXELS:,} pixels in all"
        raise CollageError(f"an image of {width}×{height} px is outside the limits of {limits}")


def check_part(name: str, part: Sequence[int] | None, width: int, height: int) -> Box:
    """Check a rectangle that a user has given, and return it as a `Box`.

    Args:
        name: What errors call it, such as "region".
        part: Its left, top, width and height, or None for the whole picture.
        width: The width of the picture that it has to lie in.
        height: The height of that picture.
    """
    whole = Box(0, 0, width, height)
    if part is None:
        return whole
    if not _is_four_integers(part):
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


def _is_four_integers(values: Sequence[int]) -> bool:
    is_ordered = isinstance(values, tuple | list) or getattr(values, "ndim", None) == 1
    if not is_ordered or len(values) != 4:
        return False
    return all(isinstance(value, numbers.Integral) for value in values)


@contextmanager
def large_images() -> Iterator[None]:
    """Lift Pillow's limit on the size of images, for code that calls `check_size` instead."""
    with _limit_lock:
        limit = Image.MAX_IMAGE_PIXELS
        Image.MAX_IMAGE_PIXELS = None
        try:
            yield
        finally:
            Image.MAX_IMAGE_PIXELS = limit


def strips(width: int, height: int) -> list[slice]:
    """Split an image's rows into strips of at most `STRIP_PIXELS` pixels, or else of one row."""
    rows = max(STRIP_PIXELS // width, 1)
    return [slice(top, min(top + rows, height)) for top in range(0, height, rows)]


def crop(image: Image.Image, left: int, top: int, width: int, height: int) -> Image.Image:
    """Cut out a rectangle. Unlike `Image.crop`, this takes any size and copies no metadata."""
    piece = Image.new(image.mode, (width, height))
    piece.paste(image, (-left, -top))
    return piece


def central_box(size: tuple[int, int], side: int) -> Box:
    """Return the middle `side` × `side` pixels, or as many as an image of this size has."""
    image_width, image_height = size
    width = min(side, image_width)
    height = min(side, image_height)
    return Box((image_width - width) // 2, (image_height - height) // 2, width, height)


def central_crop(image: Image.Image, side: int) -> Image.Image:
    """Cut out the middle `side` × `side` pixels, or as many as the image has."""
    return crop(image, *central_box(image.size, side))
