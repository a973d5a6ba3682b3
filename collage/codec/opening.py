"""Opening a .clg file of any version. Nothing here needs NumPy."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from collage.codec.format.container import MAGIC, ClgFile, version_of
from collage.codec.legacy.container import EARLIER_VERSIONS
from collage.support.errors import CollageError, about
from collage.support.files import PathLike, first_bytes, open_seekable


def parse_clg(source: bytes | IO[bytes], *, whole: bool = True, strict: bool = True) -> ClgFile:
    """Check the header and structure of a file's content. The arguments are those of `ClgFile`."""
    file = io.BytesIO(source) if isinstance(source, bytes) else source
    version = version_of(first_bytes(file, len(MAGIC) + 1))
    file_class = EARLIER_VERSIONS.get(version, ClgFile)
    return file_class(file, whole=whole, strict=strict)


@contextmanager
def open_clg(data: bytes | PathLike, *, whole: bool = True) -> Iterator[ClgFile]:
    """Open a file that is given as bytes or as a path. Errors in the block name the path."""
    if isinstance(data, bytes | bytearray | memoryview):
        yield parse_clg(bytes(data), whole=whole)
    elif isinstance(data, str | os.PathLike):
        with open_seekable(data, buffering=0) as file, about(data):
            yield parse_clg(file, whole=whole)
    else:
        raise CollageError(
            f"expected the bytes or the path of a .clg file, not {type(data).__name__}"
        )
