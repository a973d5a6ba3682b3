"""collage encode, decode, info and benchmark."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import collage
from collage.cli.common import Output, Source, protect
from collage.errors import CollageError
from collage.files import read_bytes, write_bytes

Model = Annotated[Path | None, Option(help="A model file of your own, in place of the shipped one.")]
Effort = Annotated[int, Option(help="1 (one pass) to 5 (slowest, smallest).")]


@contextmanager
def _about(path: Path) -> Iterator[None]:
    try:
        yield
    except CollageError as error:
        raise CollageError(f"{path}: {error}") from error


def encode(
    source: Source,
    output: Output,
    quality: Annotated[float | None, Option(help="1 to 100.  [default: 50]")] = None,
    bpp: Annotated[float | None, Option(help="Bits per pixel to land on, in place of a quality.")] = None,
    effort: Effort = 1,
    model: Model = None,
) -> None:
    """Compress an image to a .clg file."""
    protect(output, source, model)
    from collage.images import SUFFIXES, read_image

    if output.suffix.lower() in SUFFIXES:
        raise CollageError(f"{output} names another format; give it the suffix .clg")
    image = read_image(source)
    data = collage.encode(image, quality=quality, bpp=bpp, effort=effort, model=model, progress=True)
    write_bytes(output, data)
    print(f"{output}: {len(data)} bytes, {collage.info(data).bpp:.4f} bpp")


def decode(
    source: Source,
    output: Output,
    scale: Annotated[int, Option(help="Decode at this many times the width and height.")] = 1,
    model: Model = None,
) -> None:
    """Decode a .clg file to an image."""
    protect(output, source, model)
    data = read_bytes(source)
    from collage.images import image_format, write_image

    image_format(output)
    with _about(source):
        image = collage.decode(data, scale=scale, model=model, progress=True)
    write_image(output, image)
    print(f"{output}: {image.width}x{image.height} px")


def info(source: Source, as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False) -> None:
    """Check a .clg file and describe it."""
    data = read_bytes(source)
    with _about(source):
        about = collage.info(data)
    if as_json:
        print(json.dumps({**asdict(about), "bytes": len(data)}))
        return
    print(f"version:  {about.version}")
    print(
        f"image:    {about.width}x{about.height} px, {'grey' if about.mode == 'L' else 'RGB'}"
        + ", ICC profile" * about.has_icc_profile
    )
    print(f"size:     {len(data)} bytes, {about.bpp:.4f} bpp")
    print(f"quality:  {about.quality:.1f}")
    print(f"sections: {about.sections}")
    print(f"model:    {about.model} ({'shipped' if about.model_is_shipped else 'not shipped: decode with --model'})")


def benchmark(
    folder: Annotated[
        Path | None, Argument(help="Images to measure on; without it, four photos of scikit-image.")
    ] = None,
    measure: Annotated[
        list[str] | None, Option(help="rate, speed or collage; may be repeated.  [default: all]")
    ] = None,
    effort: Effort = 1,
    model: Model = None,
) -> None:
    """Measure the codec against JPEG, WebP, JPEG 2000 and AVIF, and print the result as JSON."""
    from collage.benchmark import run

    print(json.dumps(run(folder, measure, effort, model), indent=2))
