"""Checks of paths that the commands share."""

from pathlib import Path
from typing import Annotated

import typer

from collage.support.errors import CollageError

Source = Annotated[Path, typer.Argument(metavar="IN", show_default=False)]
Output = Annotated[Path, typer.Option("--output", "-o", help="The file to write.")]


def file_identity(path: Path) -> tuple[int, int] | None:
    """Return a value that is equal for all names of one file, or None if there is no such file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def exists(path: Path) -> bool:
    """Return whether a path exists. Unlike `Path.exists`, it does not raise on too long a name."""
    return file_identity(path) is not None


def is_folder(path: Path) -> bool:
    """Return whether a path is a folder, likewise."""
    return exists(path) and path.is_dir()


def protect(output: Path | None, *inputs: Path | None) -> None:
    """Refuse, before any work is done, an output that is a folder or one of the inputs."""
    if output is None or not exists(output):
        return
    if output.is_dir():
        raise CollageError(f"cannot write {output}: it is a folder")
    if file_identity(output) in (file_identity(path) for path in inputs if path):
        raise CollageError(f"{output} is also an input; choose another output")
