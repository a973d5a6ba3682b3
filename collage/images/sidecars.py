"""What kind of file an image is, and the files beside it that belong to it."""

import os
from functools import lru_cache
from pathlib import Path
from typing import IO

# GDAL's drivers that may be used, by how their files start.
_DRIVERS = {
    "GTiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "JP2OpenJPEG": (b"\0\0\0\x0cjP  ", b"\xff\x4f\xff\x51"),
    "PNG": (b"\x89PNG",),
    "JPEG": (b"\xff\xd8\xff",),
    "WEBP": (b"RIFF",),
    "BMP": (b"BM",),
    "GIF": (b"GIF8",),
}
RASTER_DRIVERS = ("GTiff", "JP2OpenJPEG", "VRT")


def head_of(file: IO[bytes], length: int) -> bytes:
    place = file.tell()
    file.seek(0)
    head = file.read(length)
    file.seek(place)
    return head


def driver_of(file: IO[bytes], path: Path | None) -> str | None:
    """By the content alone. A VRT names other files to read, so it must also own up to that by its suffix."""
    head = head_of(file, 1024)
    found = next((name for name, starts in _DRIVERS.items() if head.startswith(starts)), None)
    return found or (
        "VRT" if path and path.suffix.lower() == ".vrt" and b"<VRTDataset" in head else None
    )


@lru_cache(maxsize=4)
def _listing(folder: Path, stamp: int) -> dict[str, str]:
    return {name.casefold(): name for name in sorted(os.listdir(folder))}  # noqa: PTH208


def sidecars_of(path: Path | None) -> dict[str, Path]:
    """By the ending that GDAL knows them by: .wld, .aux.xml, .msk, .rpb or _rpc.txt. Letter case is ignored."""
    if path is None:
        return {}
    try:
        status = path.parent.stat()
        # A folder's time is too coarse to tell a file that has only just come, so a small one is always listed anew.
        names = (_listing if status.st_size > 2**16 else _listing.__wrapped__)(
            path.parent, status.st_mtime_ns
        )
    except OSError:
        return {}
    kind = path.suffix[1:]
    worlds = [f"{path.stem}.{ending}" for ending in (f"{kind[:1]}{kind[-1:]}w", f"{kind}w", "wld")]
    candidates = {
        ".wld": worlds,
        ".aux.xml": [f"{path.name}.aux.xml"],
        ".msk": [f"{path.name}.msk"],
        ".rpb": [f"{path.stem}.rpb"],
        "_rpc.txt": [f"{path.stem}_rpc.txt"],
    }
    found = {}
    for ending, wanted in candidates.items():
        files = (
            path.with_name(names[name.casefold()]) for name in wanted if name.casefold() in names
        )
        if file := next(filter(Path.is_file, files), None):
            found[ending] = file
    return found
