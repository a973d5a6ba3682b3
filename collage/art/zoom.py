"""The frames of an endless zoom. It enters one range, and ends on the view that it began with."""

from collections.abc import Iterator

import torch
from PIL import Image
from tqdm import tqdm

from collage.arrays.tensors import to_image
from collage.art.axes import Axis
from collage.art.render import Fade, Renderer
from collage.operator.cells import pool

# Frames are rendered larger and filtered down. With a plain mean for each pixel, the grid of copies
# would form a moiré with the grid of pixels.
SUPERSAMPLING = 2
OFF_CENTRE_PENALTY = 2  # the weight of a target's squared distance from the middle
_UNIT = 2**40  # the picture's length, in the integer coordinates of a frame


def frames(
    renderer: Renderer, size: tuple[int, int], count: int, progress: bool
) -> Iterator[Image.Image]:
    """Yield the `count` frames of one loop, each of `size` (width, height).

    If `progress` is true, a slow zoom shows a progress bar.
    """
    target = choose_target(renderer)
    for number in tqdm(range(count), desc="zoom", unit="frame", delay=2, disable=not progress):
        yield frame(renderer, target, size, number / count)


def choose_target(renderer: Renderer) -> tuple[int, int]:
    """Return the (row, column) of the range to zoom into.

    The best range already looks like the whole picture: it has the picture's mean colour and a
    strong upright copy. It also lies near the middle.
    """
    copies = renderer.maps.copies
    means = pool(renderer.base.image, (copies, copies))
    colour_difference = (means - means.mean((1, 2), keepdim=True)).abs().mean(0)
    squared_offset = (torch.arange(copies) / (copies - 1) - 0.5) ** 2
    squared_distance = squared_offset[:, None] + squared_offset
    upright_weight = renderer.maps.weights[..., 0].mean(0)
    cost = colour_difference + OFF_CENTRE_PENALTY * squared_distance - upright_weight
    row, column = divmod(int(cost.argmin()), copies)
    return row, column


def frame(
    renderer: Renderer, target: tuple[int, int], size: tuple[int, int], phase: float
) -> Image.Image:
    """Render one frame of the zoom.

    A contraction's copy is always fainter than the picture. So the target range fades into the
    picture itself as it grows, which makes the last view equal to the first.

    Args:
        renderer: The fractal's renderer.
        target: The (row, column) of the range to zoom into.
        size: The frame's (width, height).
        phase: How far the zoom has gone, from 0 (the whole picture) to 1 (only the target).
    """
    row, column = target
    width, height = size
    copies = renderer.maps.copies
    rows = _frame_axis(row, height * SUPERSAMPLING, copies, phase)
    columns = _frame_axis(column, width * SUPERSAMPLING, copies, phase)
    smoothstep = phase**2 * (3 - 2 * phase)
    pixels = renderer.means(rows, columns, fade=Fade(row, column, smoothstep))
    return to_image(pixels).resize(size, Image.Resampling.BICUBIC)


def _frame_axis(target: int, pixels: int, copies: int, phase: float) -> Axis:
    """Return a frame's pixels along one axis, on the way into the range number `target`."""
    # The view shrinks at a constant rate, from the whole picture to one range.
    view_length = round(_UNIT * copies**-phase)
    # The zoom's centre is the fixed point of the target's map, at target / (copies − 1).
    # All lengths are multiplied by `pixels`, so that a pixel's length is an integer.
    start = target * (_UNIT - view_length) * pixels // (copies - 1)
    return Axis.pixels(start, pitch=view_length, count=pixels, unit=_UNIT * pixels)
