"""collage encode, decode, info and benchmark."""

import json
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from collage.cli.batch import Batch, is_batch
from collage.cli.common import Source, exists, protect
from collage.codec import api
from collage.errors import CollageError, about, tell
from collage.files import write_bytes
from collage.images.folders import SUFFIXES

Sources = Annotated[list[Path], Argument(metavar="IN", help="Files or folders.", show_default=False)]
# As text, since a path forgets the slash at its end.
Target = Annotated[
    str, Option("--output", "-o", metavar="<path>", help="The file to write; for several, their folder.")
]
Model = Annotated[Path | None, Option(help="A model file of your own, in place of the default; or aerial-1.")]
Threads = Annotated[int | None, Option(help="The result is the same at any number.  [default: one for each core]")]
Effort = Annotated[int, Option(help="1 (one pass) to 5 (slowest, smallest).")]


def _check_model(model: Path | None) -> None:
    """Once, rather than for every file of a folder."""
    if model:
        from collage.codec.runtime.store import open_model

        open_model(model)


def encode(
    sources: Sources,
    destination: Target,
    quality: Annotated[float | None, Option(help="1 to 100.  [default: 50]")] = None,
    bpp: Annotated[float | None, Option(help="Bits per pixel to land on, in place of a quality.")] = None,
    effort: Effort = 1,
    bits: Annotated[
        int | None, Option(help="The bits in use in 16-bit samples, such as 12.  [default: judged for each image]")
    ] = None,
    model: Model = None,
    tune: Annotated[str, Option(help="psnr, or perceptual to spend the bits where the eye sees them.")] = "psnr",
    threads: Threads = None,
) -> None:
    """Compress images to .clg files."""
    api.check_options(quality, bpp, effort, tune, threads)
    from collage.images.read import check_bits, read_image

    check_bits(bits)
    _check_model(model)

    def convert(source: Path, target: Path) -> str:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_, **__: tell(
                f"warning: {source}: {str(text).removeprefix(f'{source}: ')}"
            )
            image = read_image(source, bits=bits)
            with about(source):
                data = api.encode(
                    image,
                    quality=quality,
                    bpp=bpp,
                    effort=effort,
                    tune=tune,
                    model=model,
                    progress=True,
                    threads=threads,
                )
        write_bytes(target, data)
        return f"{target}: {len(data)} bytes, {api.info(data).bpp:.4f} bpp"

    output = Path(destination)
    if is_batch(sources, destination):
        Batch.find(sources, SUFFIXES, "images").run(output, lambda _, stem: Path(f"{stem}.clg"), convert, model)
        return
    protect(output, *sources, model)
    if output.suffix.lower() in SUFFIXES:
        raise CollageError(f"{output} names another format; give it the suffix .clg")
    print(convert(sources[0], output))


def _parse_region(text: str | None) -> list[int] | None:
    parts = (text or "").split(",")
    if text is not None and not (
        len(parts) == 4 and all(part.strip().isdecimal() and len(part) < 20 for part in parts)
    ):
        raise CollageError(f"--region is X,Y,W,H in whole pixels, not {text!r}")
    return None if text is None else [int(part) for part in parts]


def decode(
    sources: Sources,
    destination: Target,
    scale: Annotated[float, Option(help="Decode at this many times the width and height, such as 0.25 or 3.")] = 1,
    region: Annotated[
        str | None, Option(metavar="X,Y,W,H", help="Decode only this part, counted in the image's own pixels.")
    ] = None,
    suffix: Annotated[
        str | None, Option("--format", help="Of the images in a folder.  [default: png, or tif if georeferenced]")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace images that are in the folder already.")] = False,
    model: Model = None,
    threads: Threads = None,
) -> None:
    """Decode .clg files to images."""
    box = _parse_region(region)
    api.check_scale(scale)
    api.check_threads(threads)
    from collage.images.write import image_format, write_image

    _check_model(model)

    def convert(source: Path, target: Path) -> str:
        if exists(source) and source.is_file():  # a pipe can be read only once
            with api.opened(source, whole=False) as file:
                image_format(target, api.check_view(file.header, scale, box)[1].size)
        image = api.decode(source, scale=scale, region=box, model=model, progress=True, threads=threads)
        write_image(target, image, progress=True)
        return f"{target}: {image.width}x{image.height} px"

    def name(source: Path, stem: Path) -> Path:
        with api.opened(source, whole=False) as file:
            target = Path(f"{stem}.{(suffix or ('tif' if file.header.place else 'png')).lstrip('.')}")
        # Nobody typed this name, and the file that has it may well be the original.
        if exists(target) and not overwrite:
            raise CollageError(f"{source}: {target} exists already; --overwrite replaces it")
        return target

    output = Path(destination)
    if is_batch(sources, destination):
        with about("--format"):
            image_format(f"*.{suffix or 'png'}")
        Batch.find(sources, [".clg"], ".clg files").run(output, name, convert, model)
        return
    if suffix:
        raise CollageError("--format is for folders; a single image takes its format from the suffix of -o")
    protect(output, *sources, model)
    image_format(output)
    print(convert(sources[0], output))


def info(source: Source, as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False) -> None:
    """Check a .clg file and describe it."""
    with api.opened(source) as file:
        facts = api.describe(file)
    if as_json:
        print(json.dumps({**asdict(facts), "bytes": file.length}))
        return
    kind = {"L": "grey", "LA": "grey with alpha"}.get(facts.mode, facts.mode)
    extras = ", ICC profile" * facts.has_icc_profile + ", georeferenced" * facts.is_georeferenced
    print(f"version:  {facts.version}")
    print(f"image:    {facts.width}x{facts.height} px, {kind}{extras}")
    print(f"size:     {file.length} bytes, {facts.bpp:.4f} bpp")
    print(f"quality:  {facts.quality:.1f}, tuned for {'PSNR' if facts.tune == 'psnr' else 'the eye'}")
    print(f"sections: {facts.sections}")
    print(f"model:    {facts.model} ({'shipped' if facts.model_is_shipped else 'not shipped: decode with --model'})")


def benchmark(
    folder: Annotated[
        Path | None, Argument(help="Images to measure on; without it, four photos of scikit-image.")
    ] = None,
    measure: Annotated[
        list[str] | None, Option(help="rate, look, speed or collage; may be repeated.  [default: all]")
    ] = None,
    effort: Effort = 1,
    model: Model = None,
    plot: Annotated[Path | None, Option(help="Also draw the rate-distortion curves, to this file.")] = None,
) -> None:
    """Measure the codec against JPEG, WebP, JPEG 2000, JPEG XL and AVIF, and print the result as JSON."""
    from collage.benchmark import run

    print(json.dumps(run(folder, measure, effort, model, plot), indent=2))
