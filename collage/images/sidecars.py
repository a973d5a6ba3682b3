"""The files beside an image that belong to it."""

import bisect
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from xml.etree import ElementTree

from collage.images.findings import Findings
from collage.images.folders import ENCODED_SUFFIXES
from collage.support.errors import Note

PAM = ".aux.xml"  # GDAL's file for metadata that an image's own format cannot hold
MASK = ".msk"
WORLD = ".wld"
PROJECTION = ".prj"

# A file with one of these suffixes is a work of its own, even if it shares an image's name.
_INDEPENDENT = (
    *ENCODED_SUFFIXES,
    *(".clg", ".vrt", ".img", ".nc", ".h5", ".npy", ".npz", ".pdf", ".svg", ".mp4"),
    *(".zip", ".gz", ".tar", ".bak", ".log", ".py", ".sh", ".md", ".dvc", ".md5", ".sha256"),
)
# These may just as well be labels or notes, which make no claim about the image.
_UNCERTAIN = (".txt", ".csv", ".json", ".yaml", ".html")
_OVERVIEWS = (".ovr", ".rrd")
# The only metadata files whose names join the image's with an underscore.
_VENDOR_ENDINGS = ("_rpc.txt", "_metadata.txt", "_mtl.txt", "_rpc.xml", "_metadata.xml")
_LARGE_FOLDER_BYTES = 2**16


@dataclass(frozen=True)
class Sidecars:
    """The files that belong to one image.

    Attributes:
        known: Those that are read, by the ending that GDAL knows them by, such as `PAM`.
        others: Those that are not.
    """

    known: dict[str, Path] = field(default_factory=dict)
    others: list[Path] = field(default_factory=list)

    def name_unread(self, findings: Findings, also: list[Path] | None = None) -> None:
        """Record that the other files, and those in `also`, are not stored."""
        for path in (*self.others, *(also or [])):
            suffix = path.suffix.lower()
            if suffix in _OVERVIEWS:
                findings.remarks.append(f"the overviews in {path.name} are not stored")
                continue
            is_certain = suffix not in _UNCERTAIN or path.name.lower().endswith(_VENDOR_ENDINGS)
            messages = findings.losses if is_certain else findings.remarks
            messages.append(f"{path.name} lies beside it and is not stored; keep that file")


def _world_suffixes(image_suffix: str) -> list[str]:
    """Return the suffixes of an image's world file: .tfw, .tifw and .wld for a .tif."""
    kind = image_suffix.removeprefix(".")
    return [f".{kind[:1]}{kind[-1:]}w", f".{kind}w", WORLD]


def _known_names(path: Path) -> dict[str, list[str]]:
    """Return the names that each kind of sidecar may have, in order of preference."""
    return {
        WORLD: [path.stem + suffix for suffix in _world_suffixes(path.suffix)],
        PAM: [path.name + PAM],
        MASK: [path.name + MASK],
        PROJECTION: [path.stem + PROJECTION],
        ".tab": [f"{path.stem}.tab"],
        ".rpb": [f"{path.stem}.rpb"],
        "_rpc.txt": [f"{path.stem}_rpc.txt"],
    }


def _list_folder(folder: Path) -> list[tuple[str, str]]:
    """Return a folder's entries as sorted pairs of (lower-case name, name)."""
    return sorted((name.casefold(), name) for name in os.listdir(folder))  # noqa: PTH208


@lru_cache(maxsize=4)
def _cached_listing(folder: Path, modified: int) -> list[tuple[str, str]]:
    return _list_folder(folder)


def _listing(folder: Path) -> list[tuple[str, str]]:
    try:
        status = folder.stat()
        # A folder's time is too coarse to show a file that has only just come, so the cache is
        # used only where listing the folder for every image would be slow.
        if status.st_size > _LARGE_FOLDER_BYTES:
            return _cached_listing(folder.absolute(), status.st_mtime_ns)
        return _list_folder(folder)
    except OSError:
        return []


def _starting_with(listing: list[tuple[str, str]], prefix: str) -> Iterator[tuple[str, str]]:
    for index in range(bisect.bisect_left(listing, (prefix, "")), len(listing)):
        if not listing[index][0].startswith(prefix):
            return
        yield listing[index]


def _namesakes(path: Path) -> dict[str, Path]:
    """Return the files whose names extend the image's stem, by their lower-case names."""
    listing = _listing(path.parent)
    stem = path.stem.casefold()
    found = {}
    for prefix in (f"{stem}.", *(stem + ending for ending in _VENDOR_ENDINGS)):
        for folded, name in _starting_with(listing, prefix):
            # Of names that differ only in case, the one that is spelt like the image wins.
            is_preferred = folded not in found or name.startswith(path.stem)
            if is_preferred and path.with_name(name).is_file():
                found[folded] = path.with_name(name)
    return found


def files_extending(path: Path) -> list[Path]:
    """Return the files whose names are an image's whole name with a further suffix, in any case."""
    found = _starting_with(_listing(path.parent), f"{path.name.casefold()}.")
    return [path.with_name(name) for _, name in found if path.with_name(name).is_file()]


def _belongs_to_another(name: str, images: list[Path], own: Path) -> bool:
    """Return whether a name fits one of the other images better than it fits `own`."""
    own_name = own.name.casefold()
    for image in images:
        image_name = image.name.casefold()
        image_stem = image.stem.casefold()
        # In the examples, `own` is a.tif.
        # a.png.aux.xml extends the whole name of a.png.
        if name.startswith(f"{image_name}.") and not own_name.startswith(image_name):
            return True
        # a.b.prj extends the longer stem of a.b.tif.
        if len(image.stem) > len(own.stem) and name.startswith(f"{image_stem}."):
            return True
        # a.pgw is the world file of a.png.
        world_files = [image_stem + suffix for suffix in _world_suffixes(image.suffix.lower())]
        if name in world_files:
            return True
    return False


def find_sidecars(path: Path | None) -> Sidecars:
    """Find the files that belong to an image. The case of letters is ignored.

    A file belongs to it if its name is the image's stem with another ending, unless it is a work
    of its own, such as another image, or belongs to such an image.
    """
    if path is None:
        return Sidecars()
    namesakes = _namesakes(path)
    namesakes.pop(path.name.casefold(), None)
    known = {}
    for ending, names in _known_names(path).items():
        present = [name.casefold() for name in names if name.casefold() in namesakes]
        if present:
            known[ending] = namesakes.pop(present[0])
    images = [file for file in namesakes.values() if file.suffix.lower() in ENCODED_SUFFIXES]
    others = [
        file
        for name, file in namesakes.items()
        if file.suffix.lower() not in _INDEPENDENT and not _belongs_to_another(name, images, path)
    ]
    return Sidecars(known, others)


def _existing(path: Path, name: str, keep: int) -> Iterator[Path]:
    """Yield the file of this name beside `path`, if there is one.

    The name is tried as it is, and with all after its first `keep` characters in upper case.
    Listing the folder instead would make writing many files into it quadratic.
    """
    for spelling in dict.fromkeys([name, name[:keep] + name[keep:].upper()]):
        # Unlike `Path.is_file`, this does not raise on too long a name.
        if os.path.isfile(path.with_name(spelling)):  # noqa: PTH113
            yield path.with_name(spelling)


def _holds_only_statistics(pam: Path) -> bool:
    try:
        root = ElementTree.parse(pam).getroot()
    except (ElementTree.ParseError, ValueError, LookupError):
        return False
    for band in root.findall("PAMRasterBand"):
        for histograms in band.findall("Histograms"):
            band.remove(histograms)
    for element in root.iter():
        is_container = element.tag in ("PAMDataset", "PAMRasterBand", "Metadata")
        if not is_container and not element.get("key", "").startswith("STATISTICS_"):
            return False
    return True


def retire_sidecars(path: Path, note: Note) -> None:
    """Keep the sidecars of an earlier image at `path` from being applied to the new one.

    Overviews and statistics are deleted, since a GIS can make them again. A mask or other metadata
    may be the only copy, so it is renamed. Files that are named after the stem alone may belong to
    another image, so they only get a warning.
    """
    for ending in (".ovr", ".ovr.aux.xml", ".msk.ovr"):
        for file in _existing(path, path.name + ending, len(path.name)):
            file.unlink()
    for ending, names in _known_names(path).items():
        extends_whole_name = ending in (PAM, MASK)
        shared_prefix = path.name if extends_whole_name else path.stem
        for name in names:
            for file in _existing(path, name, keep=len(shared_prefix)):
                if ending == PAM and _holds_only_statistics(file):
                    file.unlink()
                elif extends_whole_name:
                    backup = _unused_backup_name(file)
                    file.rename(backup)
                    note(f"{file.name} described the earlier file, and is now {backup.name}")
                else:
                    note(f"{file.name} was there already, and a GIS may apply it to this file")


def _unused_backup_name(file: Path) -> Path:
    backup = file.with_name(f"{file.name}.bak")
    while backup.exists():
        backup = backup.with_name(f"{backup.name}.bak")
    return backup
