"""The paths and URLs that commands are given."""

from pathlib import Path
from typing import Annotated
from urllib.parse import unquote, urlsplit

import typer

from collage.support.errors import CollageError
from collage.support.remote import is_url

Source = Annotated[Path, typer.Argument(metavar="IN", show_default=False)]
Output = Annotated[Path, typer.Option("--output", "-o", help="The file to write.")]


Location = Path | str
"""A file's path, or else a URL as text. A `Path` would merge the URL's two slashes."""


def locate(argument: str) -> Location:
    """Return an argument that may be a URL as a `Location`."""
    return argument if is_url(argument) else Path(argument)


def file_name(location: Location) -> Path:
    """Return the last part of a path or of a URL."""
    if isinstance(location, Path):
        return Path(location.name)
    name = Path(unquote(urlsplit(location).path)).name
    return Path("file" if name in ("", "..") else name)


def file_identity(path: Location) -> tuple[int, int] | None:
    """Return a value that is equal for all names of one file, or None if there is no such file."""
    try:
        status = Path(path).stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def exists(path: Location) -> bool:
    """Return whether a path exists. Unlike `Path.exists`, it does not raise on too long a name."""
    return file_identity(path) is not None


def is_folder(path: Location) -> bool:
    """Return whether a path is a folder. Like `exists`, it does not raise on too long a name."""
    return exists(path) and Path(path).is_dir()


def protect(output: Path | None, *inputs: Location | None) -> None:
    """Refuse, before any work is done, an output that is a folder or one of the inputs."""
    if output is None or not exists(output):
        return
    if output.is_dir():
        raise CollageError(f"cannot write {output}: it is a folder")
    if file_identity(output) in (file_identity(path) for path in inputs if path):
        raise CollageError(f"{output} is also an input; choose another output")
