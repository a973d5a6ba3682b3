"""Checking the files that GDAL will open by their real paths: a VRT's sources, and sidecars."""

import re
from pathlib import Path
from xml.etree import ElementTree

from collage.images.formats import driver_of
from collage.images.gdal.sandbox import open_dataset
from collage.images.sidecars import MASK, PAM, files_extending
from collage.support.errors import CollageError
from collage.support.files import ChangeWatcher, open_seekable, read_bytes

MAX_VRT_DEPTH = 4

_PLAIN_BAND = "VRTSourcedRasterBand"
_FORBIDDEN_ELEMENTS = ("arraysource", "openoptions", "group")
_NAMES_A_FILE = re.compile("filename|dataset|overview", re.IGNORECASE)


def vetted_vrt(path: Path, watcher: ChangeWatcher, depth: int = 0) -> str:
    """Return the text of a VRT, with each source a checked local file that is tied to its driver.

    Args:
        path: The VRT.
        watcher: Told of every source.
        depth: How many VRTs it lies within.

    Raises:
        CollageError: If it is anything but a plain mosaic or stack of such files.
    """
    root = ElementTree.fromstring(read_bytes(path))
    for element in root.iter():
        _check_element(element)
        if element.tag.lower() == "sourcefilename":
            source = _source_path(element, path.parent)
            element.clear()
            element.text = _vetted_source(source, watcher, depth)
    return ElementTree.tostring(root, "unicode")


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {name.lower(): value for name, value in element.attrib.items()}  # GDAL ignores case


def _check_element(element: ElementTree.Element) -> None:
    attributes = _attributes(element)
    is_special_kind = attributes.get("subclass", _PLAIN_BAND) != _PLAIN_BAND
    names_a_file = any(_NAMES_A_FILE.search(word) for word in (*attributes, *attributes.values()))
    if is_special_kind or names_a_file or element.tag.lower() in _FORBIDDEN_ELEMENTS:
        raise CollageError(
            "only a VRT that is a plain mosaic or stack is read; make it a GeoTIFF first"
        )


def _source_path(element: ElementTree.Element, folder: Path) -> Path:
    name = (element.text or "").strip()
    is_relative_to_vrt = _attributes(element).get("relativetovrt") == "1"
    return (folder / name if is_relative_to_vrt else Path(name)).absolute()


def _vetted_source(path: Path, watcher: ChangeWatcher, depth: int) -> str:
    if not path.is_file() or "?" in str(path) or str(path).startswith("/vsi"):
        raise CollageError(f"a source of the VRT is no plain local file: {path}")
    watcher.watch(path)
    with open_seekable(path) as file:
        driver = driver_of(file, path)
        if driver is None or depth >= MAX_VRT_DEPTH:
            raise CollageError(
                f"a source of the VRT is of another format, or nested too deeply: {path}"
            )
        if driver == "VRT":
            return vetted_vrt(path, watcher, depth + 1)
        with open_dataset(file, driver):
            vet_sidecars(path, watcher)
    return f"vrt://{path}?if={driver}"  # "if" is the input format, the only driver that GDAL tries


def vet_sidecars(path: Path, watcher: ChangeWatcher) -> None:
    """Check the files that GDAL opens with any driver when it is given an image's real path.

    Raises:
        CollageError: If a mask or overviews are not a TIFF, or if any sidecar names another file.
    """
    for sidecar in files_extending(path):
        name = sidecar.name.lower()
        if name.endswith((MASK, ".ovr")):
            watcher.watch(sidecar)
            with open_seekable(sidecar) as file:
                if driver_of(file, None) != "GTiff":
                    raise CollageError(f"{sidecar} is not a TIFF, and GDAL would open it")
                with open_dataset(file, "GTiff"):
                    pass  # opening it raises an error if it names another file as its overviews
        elif name.endswith(PAM):
            watcher.watch(sidecar)
            text = read_bytes(sidecar).lower()
            # A character reference could spell the same key.
            if b"overview_file" in text or re.search(rb"""key\s*=\s*["']?[^"'>]*&#""", text):
                raise CollageError(f"{sidecar} names another file, which GDAL would open")
