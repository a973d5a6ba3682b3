"""Find the part of some images that is most worth showing."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from PIL import Image

PREVIEW_SIDE = 200  # small enough that a page shows its pixels
REDUCTION = 8  # edges are measured in a reduced copy, so that objects count and noise does not


class Detail(NamedTuple):
    """A square in one of several images.

    Attributes:
        image_index: Which of the images it lies in.
        box: Its left, top, right and bottom, as `Image.crop` takes them.
    """

    image_index: int
    box: tuple[int, int, int, int]


def find_detail(images: Iterable[Image.Image], side: int) -> Detail:
    """Return the square with the strongest edges.

    Args:
        images: One or more images.
        side: The side of the square. In a smaller image it is as large as fits.
    """
    candidates = []
    for index, image in enumerate(images):
        fitting_side = min(side, *image.size)
        strength, left, top = _strongest_window(image, fitting_side)
        box = (left, top, left + fitting_side, top + fitting_side)
        candidates.append((strength, Detail(index, box)))
    _, best = max(candidates)
    return best


def _strongest_window(image: Image.Image, side: int) -> tuple[float, int, int]:
    """Return the largest mean squared gradient of any window, and that window's left and top."""
    reduced = np.asarray(image.convert("L").reduce(REDUCTION), np.float32)
    down = np.diff(reduced, axis=0, append=reduced[-1:])
    across = np.diff(reduced, axis=1, append=reduced[:, -1:])
    edges = down**2 + across**2

    reduced_side = max(side // REDUCTION, 1)
    strengths = sliding_window_view(edges, (reduced_side, reduced_side)).mean((2, 3))
    row, column = np.unravel_index(strengths.argmax(), strengths.shape)
    left = min(REDUCTION * int(column), image.width - side)
    top = min(REDUCTION * int(row), image.height - side)
    return float(strengths.max()), left, top
