"""Reading and atomic writing of files, with errors that name the file."""

import io
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from collage.support.errors import CollageError

PathLike = str | os.PathLike[str]


def read_bytes(path: PathLike) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise CollageError(f"cannot read {path}: {error.strerror}") from error


def open_seekable(path: PathLike, buffering: int = -1) -> IO[bytes]:
    """For reading. A pipe is read whole."""
    try:
        file = Path(path).open("rb", buffering)  # noqa: SIM115
        if file.seekable():
            return file
        with file:
            return io.BytesIO(file.read())
    except OSError as error:
        raise CollageError(f"cannot read {path}: {error.strerror}") from error


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix; it replaces `path` only if the block succeeds."""
    target = Path(os.path.realpath(path))  # a link stays a link
    scratch = target.parent / f".{uuid.uuid4().hex}{Path(path).suffix}"
    try:
        if target.exists() and not target.is_file():
            raise CollageError(f"cannot write {path}: it is not an ordinary file")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())  # or a power cut could leave the new name on an empty file
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise CollageError(f"cannot write {path}: {error.strerror or error}") from error


def write_bytes(path: PathLike, data: bytes) -> None:
    with atomic(path) as scratch:
        scratch.write_bytes(data)


def write_text(path: PathLike, text: str) -> None:
    write_bytes(path, text.encode())


def write_json(path: PathLike, value: object) -> None:
    write_text(path, json.dumps(value, indent=2) + "\n")


def read_json(path: PathLike) -> Any:
    return json.loads(read_bytes(path))
