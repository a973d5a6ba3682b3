"""collage sample."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from collage.cli.common import Output, protect
from collage.support.errors import CollageError

MAX_SHEET_PIXELS = 2**27


def sample(
    output: Output,
    model: Annotated[
        Path | None,
        Argument(help="A VAE's model file from the pipeline. By default, the shipped one."),
    ] = None,
    scale: Annotated[
        int, Option(help="Decode at this many times 28 px. A VDVAE is enlarged bicubically.")
    ] = 10,
    count: Annotated[int, Option(help="Digits on the sheet.")] = 16,
    temperature: Annotated[
        float, Option(help="Scales the priors' spread; below 1 gives plainer digits.")
    ] = 1.0,
    seed: Annotated[int, Option(help="The same seed gives the same digits at every scale.")] = 0,
) -> None:
    """Draw digits from a Collage VAE."""
    if model:
        protect(output, model)
    if count * (28 * max(scale, 0)) ** 2 > MAX_SHEET_PIXELS:
        raise CollageError(
            f"{count} digits of {28 * scale} px are too many to hold; lower --count or --scale"
        )
    from collage.arrays.tensors import to_image
    from collage.evaluation.sheets import sheet
    from collage.generative import VAE
    from collage.images.write import image_format, write_image

    image_format(output)
    digits = VAE.load(model).sample(count, scale, temperature, seed)
    page = sheet([to_image(digit) for digit in digits], gap=0)
    write_image(output, page)
    print(f"{output}: {page.width}x{page.height} px")
