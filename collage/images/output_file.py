"""A file through which a C library can write without the risk of ignoring a full disk."""

import io
from pathlib import Path
from typing import Any


class WriteStatus:
    """Whether writing has failed, shared by all the files of one output.

    Attributes:
        error: The first failure, or None.
    """

    def __init__(self) -> None:
        self.error: OSError | None = None

    def interrupt(self) -> None:
        """Make all further reading and writing end at once."""
        self.error = self.error or InterruptedError("it was interrupted")

    def check(self) -> None:
        """Raise the first failure, if there was one."""
        if self.error:
            raise self.error


class OutputFile(io.RawIOBase):
    """Records a failure to write in a `WriteStatus`, and tells the library that all went well.

    Given a real file, Pillow's encoders ignore short writes. Given an error, GDAL prints it and may
    go on, and OpenJPEG never returns. So this class has no file descriptor and raises nothing, and
    the caller checks the status. After a failure it reads as empty, which ends GDAL's work quickly.

    Args:
        path: The file.
        mode: As for `open`.
        status: Where a failure is recorded.
    """

    def __init__(self, path: Path, mode: str, status: WriteStatus) -> None:
        self._file = io.FileIO(path, mode)
        self._status = status

    def write(self, data: Any) -> int:
        unwritten = memoryview(data).cast("B")
        length = len(unwritten)
        try:
            while unwritten and not self._status.error:
                unwritten = unwritten[self._file.write(unwritten) :]
        except OSError as error:
            self._status.error = error
        # After a failure, the position still moves on as if everything had been written.
        self._file.seek(len(unwritten), io.SEEK_CUR)
        return length

    def read(self, size: int = -1) -> bytes:
        try:
            return b"" if self._status.error else self._file.read(size)
        except OSError as error:
            self._status.error = error
            return b""

    def truncate(self, size: int | None = None) -> int:
        try:
            return self._file.truncate(size)
        except OSError as error:
            self._status.error = self._status.error or error
            return size or 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def tell(self) -> int:
        return self._file.tell()

    def close(self) -> None:
        try:
            self._file.close()  # a network file system may report a full disk only now
        except OSError as error:
            self._status.error = self._status.error or error
        super().close()

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True
