"""Converting a single file, where "-" stands for standard input or standard output."""

import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from collage.cli.common import Location
from collage.cli.jobs import Converter, Job, run_job
from collage.support.errors import CollageError, tell
from collage.support.files import atomic

STREAM = Path("-")


class Streams:
    """Buffers standard input and output in scratch files, since the codec has to seek.

    Args:
        folder: Where the scratch files go.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._input = folder / "in"
        self._output_stem = folder / "out"
        self._output = self._output_stem

    def source(self, path: Location) -> Location:
        """Return the file to read. For "-", standard input is copied to it first."""
        if path != STREAM:
            return path
        with atomic(self._input) as scratch, scratch.open("wb") as file:
            shutil.copyfileobj(sys.stdin.buffer, file)
        return self._input

    def target(self, path: Path, suffix: str) -> Path:
        """Return the file to write. For "-", it is a scratch file with this suffix."""
        if path != STREAM:
            return path
        self._output = self._output_stem.with_name(f"{self._output_stem.name}.{suffix}")
        return self._output

    def convert(self, convert: Converter, job: Job) -> None:
        """Run a job on files from `source` and `target`, and print what became of it."""
        outcome = run_job(convert, job)
        for warning in outcome.warnings:
            tell(f"warning: {self.with_stream_names(warning)}")
        if outcome.failed:
            raise CollageError(outcome.line)
        if job.target == self._output:
            self._send()
            print(self.with_stream_names(outcome.line), file=sys.stderr)
        else:
            print(outcome.line)

    def with_stream_names(self, message: str) -> str:
        """Return a message with the names of the streams in place of their scratch files."""
        message = message.replace(str(self._input), "standard input")
        return message.replace(str(self._output), "standard output")

    def _send(self) -> None:
        try:
            with self._output.open("rb") as file:
                shutil.copyfileobj(file, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        except OSError as error:
            raise CollageError(f"cannot write standard output: {error.strerror}") from error


@contextmanager
def open_streams(source: Location, target: Path) -> Iterator[Streams]:
    """Provide the `Streams` for a command that has this input and output."""
    if target == STREAM and sys.stdout.isatty():
        raise CollageError("standard output is a terminal; redirect it, or give -o a file")
    streams = Streams(Path(tempfile.gettempdir(), f"collage-{uuid.uuid4().hex}"))
    try:
        if STREAM in (source, target):
            streams.folder.mkdir(0o700)
        yield streams
    except CollageError as error:
        raise CollageError(streams.with_stream_names(str(error))) from error
    finally:
        shutil.rmtree(streams.folder, ignore_errors=True)
