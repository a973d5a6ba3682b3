"""`collage decode`."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from collage.cli import arguments
from collage.cli.batch import Batch, is_batch
from collage.cli.common import Location, exists, locate, protect
from collage.cli.jobs import Job, Parallelism
from collage.cli.streams import STREAM, open_streams
from collage.codec.opening import open_clg
from collage.codec.viewing import Request, open_view
from collage.support.errors import CollageError, Note, about

_MAX_DIGITS = 19  # Python refuses to convert a very long number, and no valid one is longer.

Inputs = Annotated[
    list[str],
    Argument(
        metavar="IN", help="Files, folders or URLs, or - for standard input.", show_default=False
    ),
]
Scale = Annotated[
    float, Option(help="Decode at this many times the width and height, such as 0.25 or 3.")
]
Region = Annotated[
    str | None,
    Option(metavar="X,Y,W,H", help="Decode only this part, counted in the image's own pixels."),
]
Bands = Annotated[
    str | None, Option(metavar="4,3,2", help="Decode only these bands, counted from 1.")
]
Cog = Annotated[bool, Option("--cog", help="Write a Cloud Optimized GeoTIFF, with overviews.")]
Fast = Annotated[
    bool, Option("--fast", help="Take about half the time, for a slightly lower quality.")
]
Salvage = Annotated[
    bool,
    Option("--salvage", help="Write the intact sections of a damaged file, and mask the rest."),
]
Suffix = Annotated[
    str | None,
    Option(
        "--format",
        help="The image format, when -o is a folder or standard output.  "
        "[default: png, or tif if needed]",
    ),
]
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace images that are in the folder already.")
]


def decode(
    sources: Inputs,
    destination: arguments.Destination,
    scale: Scale = 1,
    region: Region = None,
    bands: Bands = None,
    cog: Cog = False,
    fast: Fast = False,
    salvage: Salvage = False,
    suffix: Suffix = None,
    overwrite: Overwrite = False,
    model: arguments.Model = None,
    threads: arguments.Threads = None,
    jobs: arguments.Jobs = None,
    scheduler: arguments.Scheduler = None,
    skip_existing: arguments.SkipExisting = False,
) -> None:
    """Decode .clg files to images.

    A .tif output keeps all bands in their own data type. Other formats get a picture for viewing.
    """
    parallelism = Parallelism(threads, jobs, scheduler)
    request = Request(
        scale=scale,
        region=_parse_numbers(region, "--region is X,Y,W,H in whole pixels", count=4),
        bands=_parse_numbers(bands, "--bands is a list of numbers such as 4,3,2"),
        model=arguments.checked_model(model),
        threads=parallelism.threads_per_job,
        progress=parallelism.shows_progress,
        fast=fast,
        salvage=salvage,
    )
    if overwrite and skip_existing:
        raise CollageError("give --overwrite or --skip-existing, not both")
    locations = [locate(argument) for argument in sources]
    output = Path(destination)
    writes_folder = is_batch(locations, destination)
    if writes_folder or output == STREAM:
        suffix = _checked_suffix(suffix, cog)
    else:
        _check_single_output(output, suffix, cog)
    suffix_for = partial(_suffix_for, suffix)
    decoding = Decoding(request, cog, allow_sidecar=output != STREAM)

    if writes_folder:
        batch = Batch.find(locations, [".clg"], ".clg files")
        should_keep = partial(_should_keep, overwrite, skip_existing)
        planned = batch.plan(output, suffix_for, should_keep, model)
        batch.run(planned, decoding, parallelism)
        return

    (source,) = locations
    protect(output, source, model)
    if skip_existing and output != STREAM and exists(output):
        print(f"{output} is there already")
        return
    with open_streams(source, output) as streams:
        clg_file = streams.source(source)
        if output == STREAM:
            target = streams.target(output, suffix_for(clg_file))
        else:
            target = output
        streams.convert(decoding, Job(clg_file, target))


@dataclass(frozen=True)
class Decoding:
    """A `Converter` from a .clg file to an image.

    Attributes:
        request: What to decode, and how: the scale, region, bands and so on.
        cog: Whether a TIFF is written as a Cloud Optimized GeoTIFF.
        allow_sidecar: Whether an `.aux.xml` file may be written beside a TIFF.
    """

    request: Request
    cog: bool
    allow_sidecar: bool

    def __call__(self, source: Location, target: Path, note: Note) -> str:
        with open_view(source, self.request, note) as view:
            from collage.codec.export import write_view

            write_view(target, view, note, cog=self.cog, allow_sidecar=self.allow_sidecar)
        return f"{view.box.width}x{view.box.height} px"


def _parse_numbers(text: str | None, usage: str, count: int | None = None) -> list[int] | None:
    """Parse an option's whole numbers, which are separated by commas.

    Args:
        text: The option's value, or None if it was not given.
        usage: The start of the error message, which says what the option takes.
        count: How many numbers there must be, or None for any number of them.
    """
    if text is None:
        return None
    parts = [part.strip() for part in text.split(",")]
    are_whole = all(part.isdecimal() and len(part) <= _MAX_DIGITS for part in parts)
    has_right_count = count is None or len(parts) == count
    if not are_whole or not has_right_count:
        raise CollageError(f"{usage}, not {text!r}")
    return [int(part) for part in parts]


def _checked_suffix(suffix: str | None, cog: bool) -> str | None:
    """Return the suffix that `--format` or `--cog` asks for, without its dot."""
    if not suffix:
        return "tif" if cog else None
    suffix = suffix.lstrip(".")
    with about("--format"):
        _check_format(Path(f"*.{suffix}"), cog)
    return suffix


def _check_single_output(output: Path, suffix: str | None, cog: bool) -> None:
    if suffix:
        raise CollageError(
            "--format is for folders and -; a single image takes its format from the suffix of -o"
        )
    _check_format(output, cog)


def _check_format(path: Path, cog: bool) -> None:
    from collage.images.write import image_format

    if image_format(path) != "TIFF" and cog:
        raise CollageError("--cog writes a GeoTIFF: give the output the suffix .tif")


def _suffix_for(chosen: str | None, source: Location) -> str:
    """Return the chosen suffix, or else "png" if a PNG holds the whole image, and "tif" if not.

    The file is opened leniently, so that a damaged one still gets a name for `--salvage`.
    """
    from collage.codec.export import fullest_suffix

    if chosen:
        return chosen
    with open_clg(source, whole=False, strict=False) as file:
        return fullest_suffix(file.layout)


def _should_keep(overwrite: bool, skip_existing: bool, job: Job) -> bool:
    """Return whether to keep an existing target. It is an error if the user has not said."""
    if not overwrite and not skip_existing:
        # The user did not give this name, and the file that has it may well be the original.
        raise CollageError(f"{job.source}: {job.target} exists already; --overwrite replaces it")
    return skip_existing
