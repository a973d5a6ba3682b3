"""The art chapter of the report."""

from collections.abc import Iterator
from pathlib import Path

from collage.support.files import read_json
from stages.report.markdown import pictures, table

CAPTIONS = {
    "fractalizer/digit.png": "The digit, and both fits at two magnifications",
    "fractalizer/photo.png": "The photo, and both fits at two magnifications",
    "gallery/digit_insets.png": "A fractal digit at increasing magnification",
    "gallery/fractal.jpg": "A photo after `collage fractalize` with its defaults, and two details",
    "gallery/zoom.webp": "An endless zoom",
    "texturizer/texturized.jpg": "A texture, a photo that is rebuilt from it, and a detail",
}


def art(folder: Path) -> Iterator[str]:
    """Yield the chapter as blocks of Markdown, from the results in a reports folder."""
    yield "## Fractal art"
    yield (
        "The fractalizer rebuilds an image from small copies of itself. It is fitted in two ways: "
        "with the paper's hypernetwork, and in closed form. The table gives the PSNR of each fit's "
        "fixed point against the original image."
    )
    rows = []
    for image, psnrs in read_json(folder / "fractalizer.json").items():
        rows.append([image, f"{psnrs['hypernetwork']:.2f}", f"{psnrs['closed_form']:.2f}"])
    yield table(["Image", "Hypernetwork (dB)", "Closed form (dB)"], rows)
    yield from pictures(folder, CAPTIONS)
