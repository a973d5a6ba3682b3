"""`collage encode`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from collage.cli import arguments
from collage.cli.batch import Batch, is_batch
from collage.cli.common import Location, exists, protect
from collage.cli.jobs import Job, Parallelism
from collage.cli.streams import STREAM, open_streams
from collage.codec import api
from collage.codec.file_info import describe
from collage.codec.opening import open_clg
from collage.codec.options import Options
from collage.images.folders import ENCODED_SUFFIXES
from collage.support.errors import CollageError, Note, about, tell
from collage.support.files import atomic
from collage.support.remote import is_url

Inputs = Annotated[
    list[str],
    Argument(metavar="IN", help="Files or folders, or - for standard input.", show_default=False),
]
Quality = Annotated[
    float | None,
    Option(
        help="From 1 (smallest) to 100 (best). For a raster, the error scales with the data's "
        "contrast.  [default: 50]"
    ),
]
Bpp = Annotated[float | None, Option(help="The bits per pixel to aim for, in place of a quality.")]
Rmse = Annotated[float | None, Option(help="The RMS error to aim for, in the data's units.")]
MaxError = Annotated[
    str | None,
    Option(
        metavar="BOUND[,...]",
        help="No valid sample will be off by more than this. 0 is lossless. A list such as 5,5,0 "
        "gives one bound for each band.",
    ),
]
MaxRelativeError = Annotated[
    float | None,
    Option(help="No valid sample will be off by more than this fraction of its value: 0.01 is 1%."),
]
Tune = Annotated[
    str, Option(help="What to optimise: psnr for the least error, or perceptual for the best look.")
]
Bits = Annotated[
    int | None,
    Option(
        help="How many bits of 16-bit samples are in use, such as 12. It only affects how they are "
        "shown in 8 bits.  [default: estimated from the samples]"
    ),
]
Alpha = Annotated[
    str,
    Option(
        help="How to treat a band that is labelled alpha: mask (exact transparency), band "
        "(ordinary data) or auto (guess)."
    ),
]
Strip = Annotated[
    bool, Option("--strip", help="Leave out the EXIF with its GPS position, the XMP and comments.")
]
Section = Annotated[
    int | None,
    Option(
        help="The side, in pixels, of the squares that can be decoded independently: 128, 256, 512 "
        "or 1024. Choose 256 for reading many small regions.  [default: 1024]"
    ),
]
Verify = Annotated[
    bool,
    Option("--verify", help="Compare each file with its original, and keep it only if it passes."),
]


def encode(
    sources: Inputs,
    destination: arguments.Destination,
    quality: Quality = None,
    bpp: Bpp = None,
    rmse: Rmse = None,
    max_error: MaxError = None,
    max_relative_error: MaxRelativeError = None,
    effort: arguments.Effort = 1,
    tune: Tune = "psnr",
    bits: Bits = None,
    alpha: Alpha = "auto",
    strip: Strip = False,
    section: Section = None,
    verify: Verify = False,
    model: arguments.Model = None,
    threads: arguments.Threads = None,
    jobs: arguments.Jobs = None,
    scheduler: arguments.Scheduler = None,
    skip_existing: arguments.SkipExisting = False,
) -> None:
    """Compress images and rasters to .clg files."""
    parallelism = Parallelism(threads, jobs, scheduler)
    options = Options(
        quality=quality,
        bpp=bpp,
        rmse=rmse,
        max_error=_parse_bounds(max_error),
        max_relative_error=max_relative_error,
        effort=effort,
        tune=tune,
        bits=bits,
        alpha=alpha,
        strip=strip,
        section=section,
        model=arguments.checked_model(model),
        threads=parallelism.threads_per_job,
        progress=parallelism.shows_progress,
    )
    encoding = Encoding(options, verify)
    paths = [_local_path(argument) for argument in sources]
    output = Path(destination)

    def should_keep(job: Job) -> bool:
        return skip_existing and _is_done_already(encoding, job)

    if is_batch(paths, destination):
        batch = Batch.find_images(paths)
        planned = batch.plan(output, lambda _: "clg", should_keep, model)
        batch.run(planned, encoding, parallelism)
        return

    (source,) = paths
    protect(output, source, model)
    if output.suffix.lower() in ENCODED_SUFFIXES:
        raise CollageError(f"{output} names another format; give it the suffix .clg")
    with open_streams(source, output) as streams:
        job = Job(streams.source(source), streams.target(output, "clg"))
        if output != STREAM and exists(output) and should_keep(job):
            print(f"{output} is there already")
        else:
            streams.convert(encoding, job)


def _parse_bounds(text: str | None) -> float | list[float] | None:
    if text is None:
        return None
    try:
        if "," in text:
            return [float(part) for part in text.split(",")]
        return float(text)
    except ValueError:
        raise CollageError(
            f"--max-error must be a number, or a list such as 5,5,0, not {text!r}"
        ) from None


def _local_path(argument: str) -> Path:
    if is_url(argument):
        raise CollageError(f"only .clg files are read from URLs; download {argument} first")
    return Path(argument)


@dataclass(frozen=True)
class Encoding:
    """A `Converter` from an image to a .clg file."""

    options: Options
    verify: bool = False

    def __call__(self, source: Location, target: Path, note: Note) -> str:
        from collage.codec.writer import encode_input
        from collage.images.inputs import open_file

        # Closing the input raises an error if it changed while it was read. That happens before
        # the scratch file is renamed to the target, so no bad output is left behind.
        with atomic(target) as scratch:
            with open_file(source) as opened, about(source), scratch.open("wb") as file:
                file.writelines(encode_input(opened, self.options, note))
            problems = self.problems(source, scratch)
            if problems:
                raise CollageError(
                    f"{source}: {target} failed verification and was not written: {problems}"
                )
        with open_clg(target, whole=False) as written:
            result = f"{written.length} bytes, {describe(written).bpp:.4f} bpp"
        return f"{result}, verified" if self.verify else result

    def problems(self, source: Location, packed: Path) -> str:
        """Return what `--verify` finds wrong with the .clg file `packed`, or an empty string."""
        if not self.verify:
            return ""
        options = self.options
        result = api.verify(
            source, packed, model=options.model, threads=options.threads, progress=options.progress
        )
        return "; ".join(result.problems)


def _is_done_already(encoding: Encoding, job: Job) -> bool:
    """Return whether an existing target is whole, and was made as it would be made now."""
    from collage.codec.runtime.store import open_model

    options = encoding.options
    try:
        with open_clg(job.target) as file:
            has_same_model = file.header.model == open_model(options.model).identity
            is_same = has_same_model and options.matches(file)
    except CollageError:
        return False
    if not is_same:
        tell(f"warning: {job.target} does not match these options, and is encoded again")
        return False
    problems = encoding.problems(job.source, job.target)
    if problems:
        tell(f"warning: {job.target} failed verification, and is encoded again: {problems}")
    return not problems
