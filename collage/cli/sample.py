"""The `collage sample` command."""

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
        Argument(help="A VAE model file from the pipeline. The default is the shipped model."),
    ] = None,
    scale: Annotated[int, Option(help="The magnification. A VDVAE is enlarged bicubically.")] = 10,
    count: Annotated[int, Option(help="The number of digits on the sheet.")] = 16,
    temperature: Annotated[
        float, Option(help="Scales the spread of the priors. Below 1, digits are plainer.")
    ] = 1.0,
    seed: Annotated[int, Option(help="The same seed gives the same digits at every scale.")] = 0,
) -> None:
    """Draw digits from a Collage VAE."""
    protect(output, model)

    from collage.arrays.tensors import to_image
    from collage.evaluation.sheets import sheet
    from collage.generative import VAE
    from collage.images.write import image_format, write_image

    image_format(output)  # This refuses an unknown suffix before any work is done.
    vae = VAE.load(model)
    side = vae.side * scale
    # A scale below 1 is left for the model to refuse, with its own message.
    if side > 0 and count * side**2 > MAX_SHEET_PIXELS:
        raise CollageError(
            f"{count} images of {side} px are too many to hold; lower --count or --scale"
        )
    digits = vae.sample(count, scale, temperature, seed)
    page = sheet([to_image(digit) for digit in digits], gap=0)
    write_image(output, page)
    print(f"{output}: {page.width}x{page.height} px")
