"""The README's gallery, the paper's very large digit, and its figure of nested insets."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from collage.art import Fractal, Viewport, fractalize
from collage.evaluation.sheets import strip
from collage.images.write import write_image
from stages.art.schema import Gallery
from stages.report.plotting import panels
from stages.runner import Job, stage
from stages.support import paths
from stages.support.pictures import read_png

FOLDER = paths.REPORTS / "gallery"
LARGE_DIGIT = Path("data/art/digit.png")
COPIES = 7
# The paper's four insets, and one far beyond them.
INSETS = {1: "", 2: "orange", 3: "red", 20: "yellow", 80: "lime", 1_000_000: "cyan"}
INSET_SCALE = 12


def insets(fractal: Fractal, digit: np.ndarray) -> list[dict[str, Image.Image]]:
    """Views that close in on a point beside the stroke, each marked in the one before."""
    strokes = digit.reshape(COPIES, 4, COPIES, 4).mean((1, 3))[1:-1, 1:-1]
    # Head for the fixed point of a dim range's map: along the stroke itself, the levels add up to plain white.
    y, x = (
        (int(index) + 1) / (COPIES - 1)
        for index in np.unravel_index(np.abs(strokes - 45).argmin(), strokes.shape)
    )
    side, views = 28 * INSET_SCALE, {}
    outer: tuple[int, Viewport, Image.Image] | None = None
    for zoom, colour in INSETS.items():
        view = Viewport(round(x * side * (zoom - 1)), round(y * side * (zoom - 1)), side, side)
        image = fractal.render(INSET_SCALE * zoom, view, stretch=zoom > 80).convert("RGB")
        if outer:
            shrink = outer[0] / zoom
            left, top = view.left * shrink - outer[1].left, view.top * shrink - outer[1].top
            ImageDraw.Draw(outer[2]).rectangle(
                (left - 2, top - 2, left + side * shrink + 2, top + side * shrink + 2),
                outline=colour,
                width=2,
            )
            ImageDraw.Draw(image).rectangle((0, 0, side - 1, side - 1), outline=colour, width=4)
        views[f"{zoom:,}×" + ", contrast stretched" * (zoom > 80)], outer = (
            image,
            (zoom, view, image),
        )
    pictures = list(views.items())
    return [dict(pictures[:3]), dict(pictures[3:])]


@stage("gallery", experiment="reports")
def main(job: Job, gallery: Gallery) -> None:
    digit = np.load(paths.DIGITS / "train.npy")[0]
    fractal = fractalize(digit, copies=COPIES, contrast=0.6, detail=0.6)
    write_image(LARGE_DIGIT, fractal.render(gallery.digit_scale, progress=True), quick=True)
    panels(insets(fractal, digit), FOLDER / "digit_insets.png", inches=3.1)

    photo = read_png(paths.photo("gallery.photo"))
    fractal = fractalize(photo)
    closer = [
        Viewport(
            round(14.5 / 32 * photo.width * scale) - 200,
            round(7.5 / 32 * photo.height * scale) - 200,
            400,
            400,
        )
        for scale in (4, 18)
    ]
    views = [fractal.render(2), fractal.render(4, closer[0]), fractal.render(18, closer[1])]
    write_image(FOLDER / "fractal.jpg", strip(views, height=400), quality=88)
    fractalize(photo, copies=16).save_zoom(
        FOLDER / "zoom.webp", gallery.zoom_size, gallery.zoom_frames, quality=70, progress=True
    )
    with job.tracked("gallery") as tracker:
        tracker.files(*sorted(FOLDER.iterdir()))


if __name__ == "__main__":
    main()
