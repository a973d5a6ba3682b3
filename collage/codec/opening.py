"""Opening a .clg file of any version, wherever it is. Nothing here needs NumPy."""

import io
import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import IO, Any, cast

from collage.codec.format.container import MAGIC, ClgFile, version_of
from collage.codec.legacy.container import EARLIER_VERSIONS
from collage.support.errors import CollageError, about
from collage.support.files import PathLike, borrow_file, first_bytes, open_seekable
from collage.support.remote import RemoteFile, is_url

ClgSource = bytes | PathLike | IO[bytes]
"""The content of a file, its path or URL, or the file opened for reading bytes."""


def parse_clg(source: bytes | IO[bytes], *, whole: bool = True, strict: bool = True) -> ClgFile:
    """Check the header and structure of a file's content. The arguments are those of `ClgFile`."""
    file = io.BytesIO(source) if isinstance(source, bytes) else source
    version = version_of(first_bytes(file, len(MAGIC) + 1))
    file_class = EARLIER_VERSIONS.get(version, ClgFile)
    return file_class(file, whole=whole, strict=strict)


def open_bytes(source: ClgSource, storage_options: Mapping[str, Any] | None = None) -> IO[bytes]:
    """Return a file that can seek. Closing it does not close a file that was given already open."""
    if isinstance(source, bytes | bytearray | memoryview):
        return io.BytesIO(source)
    if is_url(source):
        return cast(IO[bytes], RemoteFile(str(source), storage_options))
    if isinstance(source, str | os.PathLike):
        return open_seekable(source, buffering=0)
    if hasattr(source, "read"):
        return borrow_file(source)
    raise CollageError(
        "expected the bytes, path or URL of a .clg file, or an open file, "
        f"not {type(source).__name__}"
    )


def naming(source: ClgSource) -> AbstractContextManager[None]:
    """Return a context in which errors name the file, if it has a path or a URL."""
    return about(source) if isinstance(source, str | os.PathLike) else nullcontext()


@contextmanager
def open_clg(source: ClgSource, *, whole: bool = True, strict: bool = True) -> Iterator[ClgFile]:
    """Open and parse a file. Errors in the block name it. The options are those of `ClgFile`."""
    with open_bytes(source) as file, naming(source):
        yield parse_clg(file, whole=whole, strict=strict)
