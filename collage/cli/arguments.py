"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

from collage.cli.common import exists

# This is a `str`, since a trailing slash asks for a folder, and a `Path` would drop it.
Destination = Annotated[
    str,
    Option(
        "--output",
        "-o",
        metavar="<path>",
        help="The file to write, the folder for several files, or - for standard output.",
    ),
]
Model = Annotated[
    Path | None,
    Option(help="The model to use in place of the default: a file, or the name aerial-1."),
]
Threads = Annotated[
    int | None,
    Option(
        help="The number of threads. It never changes the result.  [default: one for each core]"
    ),
]
Effort = Annotated[int, Option(help="From 1 (fastest) to 5 (slowest, with the smallest files).")]
Jobs = Annotated[
    int | None, Option(help="Convert this many files at once, each in a process of its own.")
]
Scheduler = Annotated[
    str | None,
    Option(metavar="ADDRESS", help="Convert the files on a Dask cluster that shares this disk."),
]
SkipExisting = Annotated[
    bool, Option("--skip-existing", help="Keep the outputs that exist already, to resume a batch.")
]
Port = Annotated[
    int,
    Option(
        help="The port to listen on. Only this machine can connect.  [default: any free one]",
        show_default=False,
    ),
]
AsJson = Annotated[bool, Option("--json", help="Print JSON.")]


def checked_model(model: Path | None) -> Path | None:
    """Check `--model` once for all files, and return it in a form that any process can find."""
    if model is None:
        return None
    from collage.codec.runtime.store import open_model

    open_model(model)
    if exists(model):
        return model.absolute()
    return model  # the name of a shipped model
