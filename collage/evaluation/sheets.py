"""Contact sheets: many small images arranged in one."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from PIL import Image

if TYPE_CHECKING:
    from torch import Tensor


def sheet(images: Sequence[Image.Image], columns: int | None = None, gap: int = 2) -> Image.Image:
    """Arrange images in a grid on white, row by row.

    Args:
        images: One or more images of the same size and mode.
        columns: The most images in a row. By default the grid is about square.
        gap: The space between images, in pixels.
    """
    if not columns:
        columns = math.ceil(math.sqrt(len(images)))
    columns = min(columns, len(images))
    rows = math.ceil(len(images) / columns)

    first = images[0]
    cell_width = first.width + gap
    cell_height = first.height + gap
    page = Image.new(first.mode, (columns * cell_width - gap, rows * cell_height - gap), "white")
    for index, image in enumerate(images):
        row, column = divmod(index, columns)
        page.paste(image, (column * cell_width, row * cell_height))
    return page


def enlarge(image: Image.Image, zoom: int) -> Image.Image:
    """Enlarge an image `zoom` times without smoothing, so that each pixel becomes a square."""
    return image.resize((image.width * zoom, image.height * zoom), Image.Resampling.NEAREST)


def patch_sheet(patches: "Tensor", columns: int, zoom: int) -> Image.Image:
    """Arrange signed patches in a grid, each stretched to full contrast with zero as mid-grey.

    Args:
        patches: Shape (count, channel, height, width), of any scale.
        columns: The most patches in a row.
        zoom: How many times to enlarge each patch.
    """
    from collage.arrays.tensors import to_image  # only this sheet needs torch, which loads slowly

    peaks = patches.abs().amax((1, 2, 3), keepdim=True).clamp_min(1e-12)
    stretched = patches / peaks / 2 + 0.5
    return sheet([enlarge(to_image(patch), zoom) for patch in stretched], columns)


def strip(images: Sequence[Image.Image], height: int, gap: int = 6) -> Image.Image:
    """Arrange images of any shape in one RGB row, on white.

    Args:
        images: The images, from left to right.
        height: The height in pixels to which each is resized.
        gap: The space between images, in pixels.
    """
    resized = []
    for image in images:
        width = round(image.width * height / image.height)
        resized.append(image.resize((width, height), Image.Resampling.LANCZOS))

    total_width = sum(image.width + gap for image in resized) - gap
    page = Image.new("RGB", (total_width, height), "white")
    left = 0
    for image in resized:
        page.paste(image, (left, 0))
        left += image.width + gap
    return page
