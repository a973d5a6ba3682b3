"""Draw the README's gallery, the paper's very large digit, and its figure of nested insets."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from collage.art import Fractal, Viewport, fractalize
from collage.evaluation.sheets import strip
from collage.images.write import write_image
from stages.art.digit import first_digit
from stages.art.schema import Gallery
from stages.report.plotting import panels
from stages.runner import Job, stage
from stages.support import paths
from stages.support.pictures import read_png

FOLDER = paths.REPORTS / "gallery"
LARGE_DIGIT = Path("data/art/digit.png")

DIGIT_SIDE = 28
DIGIT_COPIES = 7
DIM_LEVEL = 45  # the grey level of a range at the edge of a stroke
INSET_SCALE = 12  # every inset is as large as the whole digit at this scale
INSET_SIDE = DIGIT_SIDE * INSET_SCALE
INSETS_PER_ROW = 3
# The zoom and frame colour of the paper's four insets, and of one far beyond them.
FRAME_COLOURS = {2: "orange", 3: "red", 20: "yellow", 80: "lime", 1_000_000: "cyan"}
MAX_UNSTRETCHED_ZOOM = 80  # deeper views get their contrast stretched

# The centre of the photo's details, as fractions of its width and height. `fractalize` makes 32
# copies across by default, so `DETAIL_X` is the middle of a column of copies.
DETAIL_X = 14.5 / 32
DETAIL_Y = 7.5 / 32
DETAIL_SIDE = 400
WHOLE_PHOTO_SCALE = 2
DETAIL_SCALES = (4, 18)


class Inset(NamedTuple):
    """One view of the digit: its zoom, its place in the digit at that zoom, and its pixels."""

    zoom: int
    viewport: Viewport
    image: Image.Image


def zoom_target(digit: np.ndarray) -> tuple[float, float]:
    """Choose the point to zoom in on, as fractions (x, y) of the digit's side.

    Each range holds a small copy of the whole digit, which holds a smaller copy at the same place,
    and so on. The target is the point on which these nested copies close in. It is taken from a dim
    range beside a stroke, because on the stroke their brightness would add up to plain white.
    """
    range_size = DIGIT_SIDE // DIGIT_COPIES
    ranges = digit.reshape(DIGIT_COPIES, range_size, DIGIT_COPIES, range_size)
    inner_means = ranges.mean((1, 3))[1:-1, 1:-1]  # without the ranges at the border
    nearest = np.abs(inner_means - DIM_LEVEL).argmin()
    inner_row, inner_column = np.unravel_index(nearest, inner_means.shape)
    row = int(inner_row) + 1
    column = int(inner_column) + 1
    # The map of column c takes x to (x + c) / copies, so its fixed point is c / (copies − 1).
    return column / (DIGIT_COPIES - 1), row / (DIGIT_COPIES - 1)


def render_inset(fractal: Fractal, target: tuple[float, float], zoom: int) -> Inset:
    """Render a view in which the target point has the same place at every zoom."""
    x, y = target
    left = round(x * INSET_SIDE * (zoom - 1))
    top = round(y * INSET_SIDE * (zoom - 1))
    viewport = Viewport(left, top, INSET_SIDE, INSET_SIDE)
    image = fractal.render(INSET_SCALE * zoom, viewport, stretch=zoom > MAX_UNSTRETCHED_ZOOM)
    return Inset(zoom, viewport, image.convert("RGB"))


def draw_frames(inner: Inset, outer: Inset, colour: str) -> None:
    """Frame the inner view, and mark its place in the outer view in the same colour."""
    border = (0, 0, INSET_SIDE - 1, INSET_SIDE - 1)
    ImageDraw.Draw(inner.image).rectangle(border, outline=colour, width=4)

    shrink = outer.zoom / inner.zoom
    left = inner.viewport.left * shrink - outer.viewport.left
    top = inner.viewport.top * shrink - outer.viewport.top
    side = INSET_SIDE * shrink
    thickness = 2
    mark = (left - thickness, top - thickness, left + side + thickness, top + side + thickness)
    ImageDraw.Draw(outer.image).rectangle(mark, outline=colour, width=thickness)


def draw_insets(fractal: Fractal, digit: np.ndarray) -> None:
    """Write the figure of ever closer views of the digit, each marked in the one before."""
    target = zoom_target(digit)
    insets = [render_inset(fractal, target, zoom=1)]
    for zoom, colour in FRAME_COLOURS.items():
        inset = render_inset(fractal, target, zoom)
        draw_frames(inset, outer=insets[-1], colour=colour)
        insets.append(inset)

    pictures = []
    for inset in insets:
        caption = f"{inset.zoom:,}×"
        if inset.zoom > MAX_UNSTRETCHED_ZOOM:
            caption += ", contrast stretched"
        pictures.append((caption, inset.image))
    rows = [dict(pictures[:INSETS_PER_ROW]), dict(pictures[INSETS_PER_ROW:])]
    panels(rows, FOLDER / "digit_insets.png", inches=3.1)


def draw_photo(photo: Image.Image) -> None:
    """Write the whole fractalized photo beside two details of it."""
    fractal = fractalize(photo)
    views = [fractal.render(WHOLE_PHOTO_SCALE)]
    for scale in DETAIL_SCALES:
        left = round(DETAIL_X * photo.width * scale) - DETAIL_SIDE // 2
        top = round(DETAIL_Y * photo.height * scale) - DETAIL_SIDE // 2
        views.append(fractal.render(scale, Viewport(left, top, DETAIL_SIDE, DETAIL_SIDE)))
    write_image(FOLDER / "fractal.jpg", strip(views, height=DETAIL_SIDE), quality=88)


@stage("gallery", experiment="reports")
def main(job: Job, gallery: Gallery) -> None:
    digit = np.asarray(first_digit())
    digit_fractal = fractalize(digit, copies=DIGIT_COPIES, contrast=0.6, detail=0.6)
    large_digit = digit_fractal.render(gallery.digit_scale, progress=True)
    write_image(LARGE_DIGIT, large_digit, quick=True)
    del large_digit  # it can take hundreds of megabytes
    draw_insets(digit_fractal, digit)

    photo = read_png(paths.photo("gallery.photo"))
    draw_photo(photo)
    zoom_fractal = fractalize(photo, copies=16)
    zoom_fractal.save_zoom(
        FOLDER / "zoom.webp", gallery.zoom_size, gallery.zoom_frames, quality=70, progress=True
    )

    with job.tracked("gallery") as tracker:
        tracker.files(*sorted(FOLDER.iterdir()))


if __name__ == "__main__":
    main()
