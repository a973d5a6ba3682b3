"""Opening a file so that GDAL reads it and its sidecars, and no other file or address that they may name."""

import io
import re
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

import rasterio
from rasterio.abc import FileContainer
from rasterio.errors import NotGeoreferencedWarning

from collage.images.sidecars import driver_of
from collage.support.errors import CollageError
from collage.support.files import open_seekable, read_bytes

CACHE_BYTES = 2**27  # GDAL's own default grows with the machine's memory
MAX_VRT_DEPTH = 4
_SUFFIXES = {"GTiff": ".tif", "JP2OpenJPEG": ".jp2", "JPEG": ".jpg"}
_SETTINGS = {
    "GDAL_CACHEMAX": CACHE_BYTES,
    "GDAL_ERROR_ON_LIBJPEG_WARNING": True,  # or a cut JPEG would end in grey
    "GDAL_VRT_ENABLE_PYTHON": False,
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
    # GDAL's worker threads cannot reach a Python opener, and leave their tiles blank without an error.
    "GDAL_NUM_THREADS": "1",
    "VRT_NUM_THREADS": "1",
}
_opening = threading.Lock()


class _View(io.RawIOBase):
    """One of GDAL's handles on a shared file, with a place of its own. Closing it leaves the file open."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._place = file, 0

    def read(self, size: int = -1) -> bytes:
        if self._place >= self._file.seek(0, io.SEEK_END):
            return b""
        self._file.seek(self._place)
        data = self._file.read(size)
        self._place += len(data)
        return data

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self._file.seek(0, io.SEEK_END))[whence]
        return self._place

    def tell(self) -> int:
        return self._place


class _Folder(FileContainer):
    """All the files that GDAL can see, under names of our choosing."""

    def __init__(self, files: Mapping[str, IO[bytes]]) -> None:
        self._files = files

    def open(self, path: str, mode: str = "rb", **_: Any) -> _View:
        if not self.isfile(path) or "r" not in mode:
            raise FileNotFoundError(path)
        return _View(self._files[Path(path).name])

    def isfile(self, path: str) -> bool:
        return Path(path).name in self._files

    def isdir(self, path: str) -> bool:
        return Path(path).name in ("", "folder")

    def ls(self, path: str) -> list[str]:
        return list(self._files)

    def mtime(self, path: str) -> int:
        return 0

    def size(self, path: str) -> int:
        return self.open(path).seek(0, io.SEEK_END) if self.isfile(path) else 0

    def rm(self, path: str) -> None:
        raise PermissionError(path)


def quietly(call: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    """Without rasterio's warning that a file has no georeferencing."""
    with _opening, warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
        return call(*arguments, **options)


def settings(**more: object) -> rasterio.Env:
    return rasterio.Env(**_SETTINGS, **more)


@contextmanager
def open_dataset(
    file: IO[bytes], driver: str, path: Path | None = None, pam: Path | None = None
) -> Iterator[Any]:
    """path: needed for a VRT. pam: its .aux.xml. GDAL sees no mask or overviews, which it would open unchecked."""
    with ExitStack() as stack:
        name = "scene" + _SUFFIXES.get(driver, f".{driver.lower()}")
        files = {name: io.BytesIO(_vetted(path, 0).encode()) if driver == "VRT" and path else file}
        if pam:
            files[f"{name}.aux.xml"] = stack.enter_context(open_seekable(pam))
        # A VRT's sources lie outside our folder, and must not bring their own sidecars.
        stack.enter_context(
            settings(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR" if driver == "VRT" else "FALSE")
        )
        dataset = stack.enter_context(
            quietly(rasterio.open, f"folder/{name}", driver=driver, opener=_Folder(files))
        )
        if dataset.get_tag_item("OVERVIEW_FILE", "OVERVIEWS"):
            raise CollageError("it names another file as its overviews, which GDAL would open")
        yield dataset


def _vetted(path: Path, depth: int) -> str:
    """A VRT's text, in which each source is a local file that is tied to its own driver."""
    root = ElementTree.fromstring(read_bytes(path))
    for element in root.iter():
        attributes = {name.lower(): value for name, value in element.attrib.items()}
        kind = attributes.get("subclass", "VRTSourcedRasterBand")
        named = any(
            re.search("filename|dataset|overview", word, re.I)
            for word in (*attributes, *attributes.values())
        )
        if (
            kind != "VRTSourcedRasterBand"
            or named
            or element.tag.lower() in ("arraysource", "openoptions", "group")
        ):
            raise CollageError(
                "only a VRT that is a plain mosaic or stack is read; make it a GeoTIFF first"
            )
        if element.tag.lower() == "sourcefilename":
            source = (path.parent if attributes.get("relativetovrt") == "1" else Path()) / (
                element.text or ""
            ).strip()
            element.clear()
            element.text = _source(source.absolute(), depth)
    return ElementTree.tostring(root, "unicode")


def _source(path: Path, depth: int) -> str:
    if not path.is_file() or "?" in str(path) or str(path).startswith("/vsi"):
        raise CollageError(f"a source of the VRT is no plain local file: {path}")
    with open_seekable(path) as file:
        driver = driver_of(file, path)
        if driver is None or depth >= MAX_VRT_DEPTH:
            raise CollageError(
                f"a source of the VRT is of another format, or nested too deeply: {path}"
            )
        if driver == "VRT":
            return _vetted(path, depth + 1)
        with open_dataset(file, driver):
            return f"vrt://{path}?if={driver}"
