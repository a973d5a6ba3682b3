"""`collage verify`."""

import json
import sys
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from collage.cli import arguments
from collage.cli.batch import Batch, list_suffixes
from collage.cli.common import Location, exists, is_folder, locate
from collage.cli.info import json_number
from collage.cli.streams import STREAM
from collage.codec import api
from collage.codec.file_info import bound_in_words
from collage.codec.options import check_threads
from collage.codec.verification.report import Verification
from collage.images.folders import list_files
from collage.images.formats import driver_of
from collage.support.errors import CollageError
from collage.support.files import open_seekable

# Overviews, masks, backups and virtual rasters can be read as images, but are not originals.
_AUXILIARY_SUFFIXES = (".ovr", ".msk", ".bak", ".vrt")

# An optional argument cannot come before a required one. So the command takes two arguments, of
# which the last one given is the .clg file, and the first one's help describes both.
First = Annotated[
    str,
    Argument(
        metavar="[ORIGINAL] PACKED",
        help="An original image and its .clg file (PACKED), or two folders of them. Without "
        "ORIGINAL, only the checksums are checked.",
        show_default=False,
    ),
]
Second = Annotated[str | None, Argument(metavar="", hidden=True)]


@dataclass(frozen=True)
class Pair:
    """A .clg file, and the original to compare it with, if there is one."""

    original: Location | None
    packed: Location

    def __str__(self) -> str:
        return f"{self.packed} against {self.original}" if self.original else str(self.packed)


@dataclass(frozen=True)
class Plan:
    """What there is to verify.

    Attributes:
        pairs: The files.
        errors: A message for each folder that could not be listed.
        unchecked: The other files in the folders, such as a .clg file that has no original.
    """

    pairs: list[Pair]
    errors: list[str]
    unchecked: list[Path]


def verify(
    first: First,
    second: Second = None,
    as_json: arguments.AsJson = False,
    model: arguments.Model = None,
    threads: arguments.Threads = None,
) -> None:
    """Compare .clg files with their originals.

    The exit status is 1 if a file is damaged, breaks its own error bound, or has lost something
    else of the original, such as its mask, georeferencing or metadata.
    """
    check_threads(threads)
    model = arguments.checked_model(model)
    if is_folder(first) or (second and is_folder(second)):
        if second:
            plan = _plan_comparisons(Path(first), Path(second))
        else:
            plan = _plan_checksums(Path(first))
        _verify_folder(plan, as_json, model, threads)
        return

    if second:
        pair = Pair(original=Path(first), packed=locate(second))
    else:
        pair = Pair(original=None, packed=locate(first))
    result = _verify_pair(pair, model, threads)
    if as_json:
        print(json.dumps(_as_dict(pair, result)))
    else:
        print("\n".join(_as_lines(pair, result, with_bands=True)))
    if not result:  # A `Verification` is true only if the file passed.
        raise CollageError(f"{pair.packed} failed verification")


def _verify_pair(pair: Pair, model: Path | None, threads: int | None) -> Verification:
    packed = sys.stdin.buffer.read() if pair.packed == STREAM else pair.packed
    if pair.original is None:
        return api.verify(packed)
    return api.verify(pair.original, packed, model=model, threads=threads, progress=True)


def _plan_checksums(folder: Path) -> Plan:
    batch = Batch.find([folder], [".clg"], ".clg files")
    return Plan([Pair(None, path) for path in batch.files], batch.failures, unchecked=[])


def _plan_comparisons(originals: Path, packed: Path) -> Plan:
    """Pair each image with the file that `collage encode` would make of it."""
    for path in (originals, packed):
        if not is_folder(path):
            raise CollageError(f"give two files or two folders; {path} is not a folder")
    batch = Batch.find_images([originals])
    # `encode` picks files by their suffix, so it skips an image that has an unusual one. Such an
    # image is paired too, so that it is reported if it has no .clg file.
    skipped_images = [path for path in batch.ignored if _is_image(path)]
    batch.files |= {path: path.relative_to(originals) for path in skipped_images}
    pairs = [Pair(original, _clg_path(packed, name)) for original, name in batch.files.items()]
    paired = {*skipped_images, *(pair.packed for pair in pairs)}
    others = {*batch.ignored, *list_files(packed, [".clg"]).wanted}
    return Plan(pairs, batch.failures, sorted(others - paired))


def _clg_path(folder: Path, image_name: Path) -> Path:
    """Return an image's .clg file: a.png.clg if that exists, and otherwise a.clg."""
    # `encode` keeps the image's suffix in the name where two images share a stem.
    with_image_suffix = folder / f"{image_name}.clg"
    if exists(with_image_suffix):
        return with_image_suffix
    return folder / image_name.with_suffix(".clg")


def _is_image(path: Path) -> bool:
    """Return whether a file's content is an image of its own, whatever its suffix."""
    if not path.is_file() or path.suffix.lower() in _AUXILIARY_SUFFIXES:
        return False
    try:
        with open_seekable(path) as file:
            # BMP's signature is just "BM", which a text file may start with too.
            return driver_of(file, path) not in (None, "BMP")
    except CollageError:
        return False


def _verify_folder(plan: Plan, as_json: bool, model: Path | None, threads: int | None) -> None:
    from tqdm import tqdm

    results = {}
    for pair in tqdm(plan.pairs, unit="file", leave=False):
        try:
            results[pair] = _verify_pair(pair, model, threads)
        except CollageError as error:
            results[pair] = Verification(problems=(str(error),))
        if not as_json:
            tqdm.write("\n".join(_as_lines(pair, results[pair], with_bands=False)))

    failed = [str(pair.packed) for pair, result in results.items() if not result]
    failures = [*failed, *plan.errors]
    summary = f"{len(results) - len(failed)} of {len(results)} files passed"
    if plan.unchecked:
        suffixes = list_suffixes(plan.unchecked)
        summary += f", {len(plan.unchecked)} other files were not checked ({suffixes})"
    if as_json:
        report = {
            "ok": not failures,
            "files": [_as_dict(pair, result) for pair, result in results.items()],
            "errors": plan.errors,
            "unchecked": [str(path) for path in plan.unchecked],
        }
        print(json.dumps(report))
    if failures:
        raise CollageError("\n  ".join([f"{summary}, {len(failures)} failed:", *failures]))
    if not as_json:
        print(summary)


def _as_dict(pair: Pair, result: Verification) -> dict[str, Any]:
    fields = asdict(result)
    for band in fields["bands"]:
        band["max_error"] = json_number(band["max_error"])
        band["rmse"] = json_number(band["rmse"])
        band["max_relative_error"] = json_number(band["max_relative_error"])
    original = str(pair.original) if pair.original else None
    return {"original": original, "packed": str(pair.packed), "ok": result.ok, **fields}


def _as_lines(pair: Pair, result: Verification, with_bands: bool) -> Iterator[str]:
    yield f"{pair}: {_verdict(pair, result)}"
    if with_bands:
        for band in result.bands:
            yield f"  band {band.band}: largest error {band.max_error:g}, RMS error {band.rmse:.4g}"
        matches = {
            "masks": result.masks_match,
            "georeferencing": result.georeference_matches,
            "metadata": result.metadata_matches,
        }
        for name, is_same in matches.items():
            if is_same is not None:
                yield f"  {name}: {'the same' if is_same else 'different'}"
    for problem in result.problems:
        yield f"  problem: {problem}"
    for remark in result.remarks:
        yield f"  note: {remark}"


def _verdict(pair: Pair, result: Verification) -> str:
    if not result:
        return "FAILED"
    if pair.original is None:
        return "ok, all checksums match"
    if result.bound == 0:
        return "ok, lossless"
    largest = max(band.max_error for band in result.bands)
    bound = bound_in_words(result.bound, result.band_bounds, result.relative_bound)
    if bound is None:
        return f"ok, but lossy with no bound (largest error {largest:g})"
    if result.relative_bound is not None:
        share = max(band.max_relative_error or 0 for band in result.bands)
        return f"ok, within its bound of {bound} (largest error {100 * share:.4g}%)"
    return f"ok, within its bound of {bound} (largest error {largest:g})"
