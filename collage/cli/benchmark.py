"""`collage benchmark`."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from collage.cli.arguments import Effort, Model

Folder = Annotated[
    Path | None, Argument(help="The images to measure on.  [default: four photos of scikit-image]")
]
Measures = Annotated[
    list[str] | None,
    Option(
        help="What to measure: rate (size at equal PSNR), look (size at equal SSIMULACRA2), speed, "
        "collage (the gain from the codec's parts), or for all bands of a file raster, lossless "
        "or bounded. Repeat the option for several.  [default: rate, look, speed, collage]"
    ),
]
Plot = Annotated[Path | None, Option(help="Also draw the rate-distortion curves, to this file.")]


def benchmark(
    folder: Folder = None,
    measure: Measures = None,
    effort: Effort = 1,
    model: Model = None,
    plot: Plot = None,
) -> None:
    """Measure the codec against other codecs.

    It is compared with JPEG, WebP, JPEG 2000, JPEG XL, AVIF, JPEG-LS, LERC and SZ3. The result is
    printed as JSON.
    """
    from collage.benchmark import run

    print(json.dumps(run(folder, measure, effort, model, plot), indent=2))
