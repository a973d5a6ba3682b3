"""What the subcommands share."""

import os
from pathlib import Path
from typing import Annotated

import typer

from collage.errors import CollageError

Source = Annotated[Path, typer.Argument(metavar="IN", show_default=False)]
Output = Annotated[Path, typer.Option("--output", "-o", help="The file to write.")]


def protect(output: Path | None, *inputs: Path | None) -> None:
    """Refuse, before any work is done, an output that is a folder or one of the inputs."""
    if output is None or not os.path.exists(output):  # noqa: PTH110  (Path.exists raises on too long a name)
        return
    if output.is_dir():
        raise CollageError(f"cannot write {output}: it is a folder")
    if any(path and os.path.exists(path) and output.samefile(path) for path in inputs):  # noqa: PTH110
        raise CollageError(f"{output} is also an input; choose another output")
