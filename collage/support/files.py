"""Reading files and writing them atomically, with errors that name the file."""

import io
import json
import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, cast

from collage.support.errors import CollageError, ReadError

PathLike = str | os.PathLike[str]

_ACCESS_LIST = "system.posix_acl_access"


def read_bytes(path: PathLike) -> bytes:
    """Return the whole content of a file."""
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise CollageError(f"cannot read {path}: {error.strerror}") from error


def read_json(path: PathLike) -> Any:
    """Return the value in a JSON file."""
    return json.loads(read_bytes(path))


def open_seekable(path: PathLike, buffering: int = -1) -> IO[bytes]:
    """Open a file for reading. A pipe is read into memory, so that the result can always seek."""
    try:
        file = Path(path).open("rb", buffering)  # noqa: SIM115
        if file.seekable():
            return file
        with file:
            return io.BytesIO(file.read())
    except OSError as error:
        raise CollageError(f"cannot read {path}: {error.strerror}") from error


def borrow_file(file: IO[bytes]) -> IO[bytes]:
    """Wrap a caller's open file, so that it can always seek, and closing it leaves it open."""
    if isinstance(file, io.TextIOBase):
        raise CollageError('the file is open as text; open it with the mode "rb"')
    if getattr(file, "closed", False):
        raise CollageError("the file is closed")
    if not (hasattr(file, "seekable") and file.seekable()):
        return io.BytesIO(file.read())
    return cast(IO[bytes], _BorrowedFile(file))


class RangeFile(io.RawIOBase):
    """A read-only file of a known size, for which a subclass only has to read ranges."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._position = 0

    def read_range(self, start: int, stop: int) -> bytes:
        """Return the bytes from `start` up to `stop`, where 0 <= start < stop <= size."""
        raise NotImplementedError

    def read(self, size: int = -1) -> bytes:
        stop = self.size if size < 0 else min(self._position + size, self.size)
        data = self.read_range(self._position, stop) if self._position < stop else b""
        self._position += len(data)
        return data

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self.size}
        self._position = origins[whence] + offset
        return self._position

    def tell(self) -> int:
        return self._position


class _BorrowedFile(RangeFile):
    """Reads a caller's open file, without closing it or changing its position."""

    def __init__(self, file: IO[bytes]) -> None:
        position = file.tell()
        file.seek(0, io.SEEK_END)
        super().__init__(file.tell())
        file.seek(position)
        self._file = file

    def read_range(self, start: int, stop: int) -> bytes:
        file = self._file
        try:
            is_on_disk = isinstance(getattr(file, "raw", file), io.FileIO)
            if is_on_disk and hasattr(os, "pread"):
                # Forked processes share such a file's position, which `pread` does not use.
                return os.pread(file.fileno(), stop - start, start)
            position = file.tell()
            file.seek(start)
            data = file.read(stop - start)
            file.seek(position)
        except (OSError, ValueError) as error:
            raise ReadError(f"cannot read the open file: {error}") from error
        return data


def first_bytes(file: IO[bytes], length: int) -> bytes:
    """Return the start of an open file, and leave its position as it was."""
    position = file.tell()
    file.seek(0)
    start = file.read(length)
    file.seek(position)
    return start


class ChangeWatcher:
    """Notices when files are rewritten or replaced while they are being read."""

    def __init__(self) -> None:
        self._states: dict[Path, tuple[int, ...] | None] = {}

    def watch(self, path: Path) -> None:
        """Remember the state of a file. Call this before reading it."""
        self._states.setdefault(path, self._state(path))

    def check(self) -> None:
        """Raise a `CollageError` if a watched file has changed."""
        for path, state in self._states.items():
            if self._state(path) != state:
                raise CollageError(f"cannot read {path}: it changed while it was being read")

    @staticmethod
    def _state(path: Path) -> tuple[int, ...] | None:
        try:
            status = path.stat()
        except OSError:
            return None
        if not stat.S_ISREG(status.st_mode):
            return None
        # Copying programs set the modification time back, but cannot do so with the change time.
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` if the block succeeds.

    A file that is replaced keeps its permissions, and a symbolic link stays a link.

    Raises:
        CollageError: In place of any `OSError`. The old file is then unchanged.
    """
    target = Path(os.path.realpath(path))
    scratch = target.parent / f".{uuid.uuid4().hex}{Path(path).suffix}"
    try:
        if target.exists() and not target.is_file():
            raise CollageError(f"cannot write {path}: it is not an ordinary file")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            if target.exists():
                scratch.touch(0o600)  # the old file may be private
            yield scratch
            # Without this, a power cut could leave the new name on an empty file.
            with scratch.open("rb+") as file:
                os.fsync(file.fileno())
            if target.exists():
                _copy_permissions(target, scratch)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise CollageError(f"cannot write {path}: {error.strerror or error}") from error


def _copy_permissions(old: Path, new: Path) -> None:
    """Copy the group, owner, mode and access list, as far as the user and file system allow."""
    status = old.stat()
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(new, -1, status.st_gid)
        with suppress(OSError):
            os.chown(new, status.st_uid, -1)
    with suppress(OSError):
        new.chmod(stat.S_IMODE(status.st_mode))
    if hasattr(os, "setxattr"):
        with suppress(OSError):
            os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))


def write_bytes(path: PathLike, data: bytes) -> None:
    """Write a file atomically."""
    with atomic(path) as scratch:
        scratch.write_bytes(data)


def write_text(path: PathLike, text: str) -> None:
    """Write a UTF-8 file atomically."""
    write_bytes(path, text.encode())


def write_json(path: PathLike, value: object) -> None:
    """Write an indented JSON file atomically."""
    write_text(path, json.dumps(value, indent=2) + "\n")
