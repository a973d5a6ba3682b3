"""Finding the images in a folder."""

import os
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from collage.support.errors import CollageError

SUFFIXES = (
    *(".png", ".jpg", ".jpeg", ".jfif", ".tif", ".tiff", ".webp", ".bmp", ".gif"),
    *(".jp2", ".avif", ".ppm", ".pgm"),
)
# What `collage encode` takes from a folder.
ENCODED_SUFFIXES = (
    *SUFFIXES,
    *(".btf", ".tf8", ".gtiff", ".j2k", ".heic", ".heif", ".pbm", ".pnm", ".pfm"),
)


class Listing(NamedTuple):
    """The files below a folder.

    Attributes:
        wanted: Those with one of the suffixes that were asked for, sorted.
        others: The remaining files and the links to folders, sorted.
        errors: A message for each folder that could not be entered.
    """

    wanted: list[Path]
    others: list[Path]
    errors: list[str]


def list_files(folder: Path, suffixes: Collection[str]) -> Listing:
    """List a folder and its subfolders. Hidden ones, and hidden files, are left out."""
    wanted = []
    others = []
    errors = []

    def record(error: OSError) -> None:
        errors.append(f"cannot read {error.filename}: {error.strerror}")

    for parent, subfolders, names in os.walk(folder, onerror=record):
        subfolders[:] = [name for name in subfolders if not name.startswith(".")]
        for name in subfolders:
            if Path(parent, name).is_symlink():
                others.append(Path(parent, name))
        for name in names:
            if name.startswith("."):
                continue
            path = Path(parent, name)
            # A broken link is wanted, so that it gets reported. Reading a pipe would hang.
            is_readable_kind = path.is_file() or not path.exists()
            if path.suffix.lower() in suffixes and is_readable_kind:
                wanted.append(path)
            else:
                others.append(path)
    return Listing(sorted(wanted), sorted(others), errors)


def find_images(folder: Path) -> list[Path]:
    """Return the images below a folder, sorted, or raise a `CollageError` if there are none."""
    if not folder.is_dir():
        raise CollageError(f"{folder} is not a folder")
    listing = list_files(folder, SUFFIXES)
    if listing.errors:
        raise CollageError(listing.errors[0])
    if not listing.wanted:
        raise CollageError(f"{folder} holds no images")
    return listing.wanted
