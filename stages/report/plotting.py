"""One look for all figures."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from collage.support.files import atomic


def figure(width: float, height: float, columns: int = 1) -> tuple[Figure, Sequence[Axes]]:
    page = Figure((width, height), dpi=110, layout="constrained")
    axes = list(page.subplots(1, columns, squeeze=False)[0])
    for plot in axes:
        plot.spines[["top", "right"]].set_visible(False)
        plot.grid(alpha=0.25)
        plot.set_axisbelow(True)
    return page, axes


def save(page: Figure, path: Path) -> Path:
    with atomic(path) as scratch:
        page.savefig(scratch, metadata={"Software": None})
    return path


def panels(rows: Sequence[Mapping[str, Image.Image]], path: Path, inches: float = 2.0) -> Path:
    """Pictures in rows, each under its caption."""
    first = next(iter(rows[-1].values()))
    lines = max(caption.count("\n") + 1 for row in rows for caption in row)
    columns, height = max(map(len, rows)), inches * first.height / first.width + 0.17 * lines + 0.1
    page = Figure((inches * columns, height * len(rows)), dpi=110, layout="constrained")
    for number, row in enumerate(rows):
        for column, (caption, image) in enumerate(row.items()):
            plot = page.add_subplot(len(rows), columns, number * columns + column + 1)
            plot.imshow(np.asarray(image.convert("RGB")))
            plot.set_title(caption, fontsize=9, parse_math=False)
            plot.set_axis_off()
    return save(page, path)
