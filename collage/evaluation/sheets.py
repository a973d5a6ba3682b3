"""Many small pictures on one sheet."""

import math
from collections.abc import Sequence

from PIL import Image
from torch import Tensor

from collage.arrays.tensors import to_image


def sheet(images: Sequence[Image.Image], columns: int | None = None, gap: int = 2) -> Image.Image:
    """Equal-sized images in rows, on white. By default the grid is about square."""
    columns = min(columns or math.ceil(math.sqrt(len(images))), len(images))
    width, height = images[0].width + gap, images[0].height + gap
    page = Image.new(
        images[0].mode,
        (columns * width - gap, math.ceil(len(images) / columns) * height - gap),
        "white",
    )
    for index, image in enumerate(images):
        page.paste(image, (index % columns * width, index // columns * height))
    return page


def enlarge(image: Image.Image, zoom: int) -> Image.Image:
    """With its pixels left as squares."""
    return image.resize((image.width * zoom, image.height * zoom), Image.Resampling.NEAREST)


def patch_sheet(patches: Tensor, columns: int, zoom: int) -> Image.Image:
    """Signed patches (count, channel, height, width), each stretched to full contrast around mid-grey."""
    stretched = patches / patches.abs().amax((1, 2, 3), keepdim=True).clamp_min(1e-12) / 2 + 0.5
    return sheet([enlarge(to_image(patch), zoom) for patch in stretched], columns)


def strip(images: Sequence[Image.Image], height: int, gap: int = 6) -> Image.Image:
    """Images of any shape side by side, each resized to `height`."""
    resized = [
        image.resize((round(image.width * height / image.height), height), Image.Resampling.LANCZOS)
        for image in images
    ]
    page, left = (
        Image.new("RGB", (sum(image.width + gap for image in resized) - gap, height), "white"),
        0,
    )
    for image in resized:
        page.paste(image, (left, 0))
        left += image.width + gap
    return page
