"""collage encode, decode, info and benchmark."""

import json
import math
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from collage.cli.batch import Batch, Converter, convert_one, is_batch
from collage.cli.common import Source, exists, protect
from collage.cli.convert import STREAM, Decoding, Encoding, streams
from collage.codec import api
from collage.codec.format.header import Header
from collage.codec.options import Options, check_threads
from collage.images.folders import SUFFIXES
from collage.support.checks import check_range
from collage.support.errors import CollageError, about, tell

if TYPE_CHECKING:
    from collage.cli.cluster import Pool

Sources = Annotated[
    list[Path],
    Argument(metavar="IN", help="Files or folders; - is standard input.", show_default=False),
]
# As text, since a path forgets the slash at its end.
Target = Annotated[
    str,
    Option(
        "--output",
        "-o",
        metavar="<path>",
        help="The file to write, or - for standard output; for several, their folder.",
    ),
]
Model = Annotated[
    Path | None, Option(help="A model file of your own, in place of the default; or aerial-1.")
]
Threads = Annotated[
    int | None, Option(help="The result is the same at any number.  [default: one for each core]")
]
Effort = Annotated[int, Option(help="1 (one pass) to 5 (slowest, smallest).")]
Jobs = Annotated[
    int | None, Option(help="Convert this many files at once, each in a process of its own.")
]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Convert the files on a Dask cluster that shares this disk."),
]
Skip = Annotated[
    bool,
    Option("--skip-existing", help="Leave the outputs that are there already, to resume a batch."),
]

_READ = (*SUFFIXES, ".j2k", ".heic", ".heif")


def _found_model(model: Path | None) -> Path | None:
    """Checked once, rather than for every file of a folder, and named so that any process finds it."""
    if model:
        from collage.codec.runtime.store import open_model

        open_model(model)
    return model.absolute() if model and exists(model) else model


def _threads(threads: int | None, jobs: int | None, scheduler: str | None) -> int | None:
    """Jobs share the cores."""
    check_threads(threads)
    if jobs is not None:
        check_range("jobs", jobs, 1, 2**16, whole=True)
    if threads or not (jobs or scheduler):
        return threads
    from collage.support.cores import usable_cores

    return 1 if scheduler else max(usable_cores() // (jobs or 1), 1)


def _pool(jobs: int | None, scheduler: str | None) -> AbstractContextManager["Pool | None"]:
    if not scheduler and (jobs or 1) == 1:
        return nullcontext()
    from collage.cli import cluster

    return cluster.cluster(scheduler, jobs) if scheduler else cluster.processes(jobs or 1)


def _is_batch(sources: Sequence[Path], destination: str) -> bool:
    if (many := is_batch(sources, destination)) and STREAM in (*sources, Path(destination)):
        raise CollageError("- stands for one file, and goes with no folder and no further input")
    return many


def _single(convert: Converter, source: Path, target: Path, suffix: str) -> None:
    with streams(source, target, suffix) as places:
        outcome = convert_one(convert, *places)
        for note in outcome.notes:
            tell(f"warning: {note}")
        if outcome.failed:
            raise CollageError(outcome.line)
    print(outcome.line, file=sys.stderr if target == STREAM else sys.stdout)


def _is_whole(path: Path) -> bool:
    try:
        return bool(api.info(path))
    except CollageError:
        return False


def encode(
    sources: Sources,
    destination: Target,
    quality: Annotated[
        float | None,
        Option(help="1 to 100; for a raster, relative to its contrast.  [default: 50]"),
    ] = None,
    bpp: Annotated[
        float | None, Option(help="Bits per pixel to land on, in place of a quality.")
    ] = None,
    rmse: Annotated[
        float | None, Option(help="The RMS error to land on, in the data's units.")
    ] = None,
    max_error: Annotated[
        float | None, Option(help="No valid sample will be off by more. 0 is lossless.")
    ] = None,
    effort: Effort = 1,
    tune: Annotated[
        str, Option(help="psnr, or perceptual to spend the bits where the eye sees them.")
    ] = "psnr",
    bits: Annotated[
        int | None,
        Option(
            help="The bits in use in 16-bit samples, such as 12, for their 8-bit picture.  [default: judged]"
        ),
    ] = None,
    alpha: Annotated[
        str, Option(help="Take a band labelled alpha as an exact mask, as a band, or auto.")
    ] = "auto",
    strip: Annotated[
        bool, Option("--strip", help="Leave out the EXIF, with its GPS position, and the XMP.")
    ] = False,
    model: Model = None,
    threads: Threads = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    skip_existing: Skip = False,
) -> None:
    """Compress images and rasters to .clg files."""
    options = Options(
        quality=quality, bpp=bpp, rmse=rmse, max_error=max_error, effort=effort, tune=tune
    )
    options = replace(
        options, bits=bits, alpha=alpha, strip=strip, threads=_threads(threads, jobs, scheduler)
    )
    convert = Encoding(
        replace(options, model=_found_model(model), progress=not (jobs or scheduler))
    )
    output = Path(destination)
    if _is_batch(sources, destination):
        batch, existing = (
            Batch.find(sources, _READ, "images"),
            "skip" if skip_existing else "replace",
        )
        planned = batch.plan(
            output, lambda _, stem: Path(f"{stem}.clg"), existing, _is_whole, model
        )
        with _pool(jobs, scheduler) as pool:
            batch.run(planned, convert, pool)
        return
    protect(output, *sources, model)
    if output.suffix.lower() in _READ:
        raise CollageError(f"{output} names another format; give it the suffix .clg")
    if skip_existing and output != STREAM and exists(output) and _is_whole(output):
        print(f"{output} is there already")
    else:
        _single(convert, sources[0], output, ".clg")


def _numbers(text: str | None, count: int | None, form: str) -> list[int] | None:
    parts = (text or "").split(",")
    whole = count in (None, len(parts)) and all(
        part.strip().isdecimal() and len(part) < 20 for part in parts
    )
    if text is not None and not whole:
        raise CollageError(f"{form}, not {text!r}")
    return None if text is None else [int(part) for part in parts]


def _usual_suffix(header: Header) -> str:
    """One that loses nothing."""
    layout = header.raster and header.raster.layout
    beyond_png = layout and (
        layout.dtype != "uint8" or header.bands != len(header.mode) or layout.nodata is not None
    )
    return "tif" if header.place or header.early_tags or beyond_png else "png"


def decode(
    sources: Sources,
    destination: Target,
    scale: Annotated[
        float, Option(help="Decode at this many times the width and height, such as 0.25 or 3.")
    ] = 1,
    region: Annotated[
        str | None,
        Option(metavar="X,Y,W,H", help="Decode only this part, counted in the image's own pixels."),
    ] = None,
    bands: Annotated[
        str | None, Option(metavar="4,3,2", help="Only these bands, counted from 1.")
    ] = None,
    cog: Annotated[
        bool, Option("--cog", help="Write a Cloud Optimized GeoTIFF, with overviews.")
    ] = False,
    suffix: Annotated[
        str | None,
        Option(
            "--format", help="For a folder or standard output.  [default: png, or tif for a raster]"
        ),
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace images that are in the folder already.")
    ] = False,
    model: Model = None,
    threads: Threads = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    skip_existing: Skip = False,
) -> None:
    """Decode .clg files. A .tif gets all bands in their own type; other formats get an 8-bit picture."""
    box = _numbers(region, 4, "--region is X,Y,W,H in whole pixels")
    chosen = _numbers(bands, None, "--bands is a list of numbers such as 4,3,2")
    api.check_scale(scale)
    if overwrite and skip_existing:
        raise CollageError("give --overwrite or --skip-existing, not both")
    from collage.images.write import image_format

    threads, output, many = (
        _threads(threads, jobs, scheduler),
        Path(destination),
        _is_batch(sources, destination),
    )
    convert = Decoding(
        scale, box, chosen, cog, _found_model(model), threads, progress=not (jobs or scheduler)
    )
    if suffix and not (many or output == STREAM):
        raise CollageError(
            "--format is for folders and -; a single image takes its format from the suffix of -o"
        )
    suffix = suffix.lstrip(".") if suffix else "tif" if cog else None
    with about("--format") if many or output == STREAM else nullcontext():
        name = image_format(f"*.{suffix or 'png'}" if many or output == STREAM else output)
    if cog and name != "TIFF":
        raise CollageError("--cog writes a GeoTIFF: give the output the suffix .tif")

    def named(source: Path, stem: Path) -> Path:
        with api.opened(source, whole=False) as file:
            return Path(f"{stem}.{suffix or _usual_suffix(file.header)}")

    if many:
        batch, existing = (
            Batch.find(sources, [".clg"], ".clg files"),
            "skip" if skip_existing else "refuse",
        )
        planned = batch.plan(output, named, "replace" if overwrite else existing, exists, model)
        with _pool(jobs, scheduler) as pool:
            batch.run(planned, convert, pool)
        return
    protect(output, *sources, model)
    if output == STREAM:
        # The format follows from the file, which may itself be a stream.
        with streams(sources[0], Path(), "") as (source, _):
            found = named(source.path, Path("out")).suffix
            _single(convert, source.path if sources[0] == STREAM else sources[0], output, found)
    elif skip_existing and exists(output):
        print(f"{output} is there already")
    else:
        _single(convert, sources[0], output, "")


def _aim(facts: api.FileInfo) -> str:
    if facts.max_error is not None:
        return f"bound:    {facts.max_error:g}" + " (lossless)" * (facts.max_error == 0)
    if facts.rmse is not None:
        return f"rmse:     {facts.rmse:g}, with no bound"
    return f"quality:  {facts.quality:.1f}, tuned for {'PSNR' if facts.tune == 'psnr' else 'the eye'}, with no bound"


def info(
    source: Source, as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False
) -> None:
    """Check a .clg file and describe it."""
    with api.opened(sys.stdin.buffer.read() if source == STREAM else source) as file:
        facts = api.describe(file)
    if as_json:
        nodata = (
            facts.nodata if math.isfinite(facts.nodata or 0) else str(facts.nodata)
        )  # JSON has no NaN
        print(json.dumps({**asdict(facts), "nodata": nodata, "bytes": file.length}))
        return
    kind = {"L": "grey", "LA": "grey with alpha"}.get(facts.mode, facts.mode)
    has = {"ICC profile": facts.has_icc_profile, "georeferenced": facts.is_georeferenced}
    extras = [
        name
        for name, there in (has | {"EXIF": facts.has_exif, "XMP": facts.has_xmp}).items()
        if there
    ]
    print(f"version:  {facts.version}")
    print(f"image:    {', '.join([f'{facts.width}x{facts.height} px', kind, *extras])}")
    print(
        f"bands:    {facts.bands} of {facts.dtype}"
        + (f", no-data {facts.nodata:g}" if facts.nodata is not None else "")
    )
    print(f"size:     {file.length} bytes, {facts.bpp:.4f} bpp")
    print(_aim(facts))
    print(f"sections: {facts.sections}")
    print(
        f"model:    {facts.model} ({'shipped' if facts.model_is_shipped else 'not shipped: decode with --model'})"
    )


def benchmark(
    folder: Annotated[
        Path | None, Argument(help="Images to measure on; without it, four photos of scikit-image.")
    ] = None,
    measure: Annotated[
        list[str] | None,
        Option(help="rate, look, speed or collage; may be repeated.  [default: all]"),
    ] = None,
    effort: Effort = 1,
    model: Model = None,
    plot: Annotated[
        Path | None, Option(help="Also draw the rate-distortion curves, to this file.")
    ] = None,
) -> None:
    """Measure the codec against JPEG, WebP, JPEG 2000, JPEG XL and AVIF, and print the result as JSON."""
    from collage.benchmark import run

    print(json.dumps(run(folder, measure, effort, model, plot), indent=2))
