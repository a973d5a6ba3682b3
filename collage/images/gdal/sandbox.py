"""Opening a file so that GDAL reads it, and no other file or address that it may name."""

import io
import re
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.abc import FileContainer
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from collage.support.errors import CollageError
from collage.support.signals import deferred_signals

CACHE_BYTES = 2**27  # GDAL's own default grows with the machine's memory
GDAL_ERRORS = (RasterioError, CPLE_BaseError)

_STEM = "collage-file"  # what GDAL knows every file as
_SUFFIXES = {"GTiff": ".tif", "JP2OpenJPEG": ".jp2", "JPEG": ".jpg"}
_SETTINGS = {
    "GDAL_CACHEMAX": CACHE_BYTES,
    "GDAL_ERROR_ON_LIBJPEG_WARNING": True,  # or a truncated JPEG would end in grey
    "GTIFF_IGNORE_READ_ERRORS": False,
    "GDAL_PAM_ENABLED": True,
    "GDAL_DISABLE_READDIR_ON_OPEN": False,
    "GDAL_TIFF_INTERNAL_MASK": True,
    "GDAL_VRT_ENABLE_PYTHON": False,
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    # GDAL's worker threads cannot reach a Python opener, and leave their tiles blank with no error.
    "GDAL_NUM_THREADS": "1",
    "VRT_NUM_THREADS": "1",
}
_warnings_lock = threading.RLock()


class _Handle(io.RawIOBase):
    """One of GDAL's handles on a shared file. It has its own position, and closes nothing."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._position = 0

    def read(self, size: int = -1) -> bytes:
        if self._position >= self._file.seek(0, io.SEEK_END):
            return b""
        self._file.seek(self._position)
        data = self._file.read(size)
        self._position += len(data)
        return data

    def write(self, data: Any) -> int:
        self._file.seek(self._position)
        length = self._file.write(data)
        self._position += length
        return length

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_CUR:
            offset += self._position
        elif whence == io.SEEK_END:
            offset += self._file.seek(0, io.SEEK_END)
        self._position = offset
        return offset

    def tell(self) -> int:
        return self._position


class Folder(FileContainer):
    """All the files that GDAL can see, under names of our choosing. It cannot change them."""

    def __init__(self, files: dict[str, IO[bytes]]) -> None:
        self.files = files

    def open(self, path: str, mode: str = "rb", **_: Any) -> io.RawIOBase:
        if not self.isfile(path) or "r" not in mode:
            raise FileNotFoundError(path)
        return self.handle(Path(path).name)

    def handle(self, name: str) -> io.RawIOBase:
        """Return a new handle on one of the files."""
        return _Handle(self.files[name])

    def isfile(self, path: str) -> bool:
        return Path(path).name in self.ls("")

    def isdir(self, path: str) -> bool:
        return Path(path).name in ("", "folder")

    def ls(self, path: str) -> list[str]:
        return list(self.files)

    def mtime(self, path: str) -> int:
        return 0

    def size(self, path: str) -> int:
        if not self.isfile(path):
            return 0
        with self.open(path) as file:
            return file.seek(0, io.SEEK_END)

    def rm(self, path: str) -> None:
        raise PermissionError(path)


def quietly(call: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    """Call a function of rasterio without its warning that a file has no georeferencing."""
    with _warnings_lock, warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
        return call(*arguments, **options)


@contextmanager
def calling_gdal(on_signal: Callable[[], None] | None = None) -> Iterator[None]:
    """Make our settings hold, whatever the user's environment says, and word GDAL's errors.

    Every call that may read or write a file belongs in such a block.

    Args:
        on_signal: Called on Ctrl-C, which is otherwise held back until the block ends.
    """
    try:
        with deferred_signals(on_signal), rasterio.Env(**_SETTINGS):
            yield
    except GDAL_ERRORS as error:
        # GDAL's reason is in the cause, and mentions the name that it knows the file by.
        reason = re.sub(rf"['`]?\S*{_STEM}[\w.-]*['`:,]*\s*", "", str(error.__cause__ or error))
        raise RasterioError(reason) from None


def name_for(driver: str) -> str:
    """Return the name under which GDAL sees a file of this driver."""
    return _STEM + _SUFFIXES.get(driver, f".{driver.lower()}")


@contextmanager
def open_in_folder(folder: Folder, driver: str, raw: bool = False) -> Iterator[Any]:
    """Open the file `name_for(driver)` with that driver alone.

    Args:
        folder: All that GDAL may see.
        driver: The name of GDAL's driver.
        raw: Whether to get a TIFF's inks or Lab as they are stored, and not as RGB.
    """
    with ExitStack() as stack:
        with calling_gdal():
            path = f"folder/{name_for(driver)}"
            dataset = quietly(rasterio.open, path, driver=driver, opener=folder)
            stack.callback(_close, dataset)
            if raw:
                dataset = quietly(rasterio.open, f"GTIFF_RAW:{dataset.name}", driver=driver)
                stack.callback(_close, dataset)
            if dataset.get_tag_item("OVERVIEW_FILE", "OVERVIEWS"):
                raise CollageError("it names another file as its overviews, which GDAL would open")
        yield dataset


def _close(dataset: Any) -> None:
    with calling_gdal():
        dataset.close()


@contextmanager
def open_dataset(
    file: IO[bytes], driver: str, pam: IO[bytes] | None = None, raw: bool = False
) -> Iterator[Any]:
    """Open one file, and its `.aux.xml` if given. GDAL sees no mask or overviews beside it."""
    files = {name_for(driver): file}
    if pam:
        files[f"{name_for(driver)}.aux.xml"] = pam
    with open_in_folder(Folder(files), driver, raw) as dataset:
        yield dataset
