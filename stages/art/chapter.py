"""This study's part of the report's page."""

from collections.abc import Iterator
from pathlib import Path

from collage.support.files import read_json
from stages.report.markdown import pictures, table


def art(folder: Path) -> Iterator[str]:
    yield "## Fractal art"
    yield "PSNR of each fractalizer's fixed point against its image:"
    yield table(
        ["Image", "Hypernetwork (dB)", "Closed form (dB)"],
        (
            [image, f"{row['hypernetwork']:.2f}", f"{row['closed_form']:.2f}"]
            for image, row in read_json(folder / "fractalizer.json").items()
        ),
    )
    yield from pictures(
        folder,
        {
            "fractalizer/digit.png": "The digit",
            "fractalizer/photo.png": "The photo",
            "gallery/digit_insets.png": "Ever deeper into the digit",
            "gallery/fractal.jpg": "A photo with the defaults of `collage fractalize`, and a part of it",
            "gallery/zoom.webp": "A zoom without end",
            "texturizer/texturized.jpg": "The texturizer",
        },
    )
