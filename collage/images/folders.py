"""Finding the images in a folder."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from collage.support.errors import CollageError

SUFFIXES = (
    ".png",
    ".jpg",
    ".jpeg",
    ".jfif",
    ".tif",
    ".tiff",
    ".webp",
    ".bmp",
    ".gif",
    ".jp2",
    ".avif",
    ".ppm",
    ".pgm",
)


class Listing(NamedTuple):
    """What lies below a folder, sorted. `closed` are the folders that could not be entered, each with the reason."""

    wanted: list[Path]
    others: list[Path]
    closed: list[str]


def list_files(folder: Path, suffixes: Collection[str]) -> Listing:
    """Hidden files and folders, such as macOS's `._` twins, are left out altogether. Links to folders are `others`."""
    found = Listing([], [], [])

    def refuse(error: OSError) -> None:
        found.closed.append(f"cannot read {error.filename}: {error.strerror}")

    for parent, folders, files in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith(".")]
        found.others.extend(path for name in folders if (path := Path(parent, name)).is_symlink())
        for path in (Path(parent, name) for name in files if not name.startswith(".")):
            # A broken link is wanted, so that it gets reported. A pipe is not: reading it would hang.
            wanted = path.suffix.lower() in suffixes and (path.is_file() or not path.exists())
            (found.wanted if wanted else found.others).append(path)
    return Listing(sorted(found.wanted), sorted(found.others), found.closed)


def find_images(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise CollageError(f"{folder} is not a folder")
    images, _, closed = list_files(folder, SUFFIXES)
    if closed or not images:
        raise CollageError(closed[0] if closed else f"{folder} holds no images")
    return images
