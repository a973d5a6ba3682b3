"""Matplotlib helpers that give all figures the same look. Sizes are in inches."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from collage.support.files import atomic

DPI = 110
CAPTION_LINE_HEIGHT = 0.17
ROW_GAP = 0.1


def figure(width: float, height: float, columns: int = 1) -> tuple[Figure, Sequence[Axes]]:
    """Return a new figure and its plots, which stand side by side and have a light grid."""
    page = Figure((width, height), dpi=DPI, layout="constrained")
    axes = list(page.subplots(1, columns, squeeze=False).flat)
    for plot in axes:
        plot.spines[["top", "right"]].set_visible(False)
        plot.grid(alpha=0.25)
        plot.set_axisbelow(True)
    return page, axes


def save(page: Figure, path: Path) -> Path:
    """Write a figure to `path`, and return that path."""
    with atomic(path) as scratch:
        # Leave out Matplotlib's version, so that an upgrade alone does not change the file.
        page.savefig(scratch, metadata={"Software": None})
    return path


def panels(rows: Sequence[Mapping[str, Image.Image]], path: Path, inches: float = 2.0) -> Path:
    """Draw a grid of captioned pictures.

    Args:
        rows: The pictures of each row, by their captions. The first picture of the last row sets
            the aspect ratio of all the cells.
        path: The file to write.
        inches: The width of one picture.

    Returns:
        `path`.
    """
    sample = next(iter(rows[-1].values()))
    picture_height = inches * sample.height / sample.width
    caption_lines = max(caption.count("\n") + 1 for row in rows for caption in row)
    row_height = picture_height + CAPTION_LINE_HEIGHT * caption_lines + ROW_GAP
    columns = max(len(row) for row in rows)

    page = Figure((inches * columns, row_height * len(rows)), dpi=DPI, layout="constrained")
    for row_index, row in enumerate(rows):
        for column, (caption, image) in enumerate(row.items()):
            position = row_index * columns + column + 1  # Matplotlib counts from 1
            plot = page.add_subplot(len(rows), columns, position)
            plot.imshow(np.asarray(image.convert("RGB")))
            plot.set_title(caption, fontsize=9, parse_math=False)
            plot.set_axis_off()
    return save(page, path)
