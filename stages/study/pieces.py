"""Keep the results of a study's pieces, and gather them into its report.

A finished piece has a folder in reports/STUDY/pieces. It holds the files that the report needs, at
the paths that they have in a workspace, and piece.json, which says how they were made.
"""

import hashlib
import shutil
import tempfile
import time
from pathlib import Path
from typing import Any

from collage.support.errors import CollageError
from collage.support.files import read_bytes, read_json, write_bytes, write_json
from stages.compression.schema import Sections as CompressionSections
from stages.generation.schema import Sections as GenerationSections
from stages.params import load
from stages.profile import write_params
from stages.study import workspace
from stages.study.plans import Piece, Study
from stages.support import paths
from stages.support.pictures import read_png
from stages.tracking import flatten
from stages.tracking.origin import source_tags

RECORD = "piece.json"
# The top-level keys of params.yaml that belong to a study, by its `Study.data_section`.
SECTIONS = {"aerial": CompressionSections.model_fields, "mnist": GenerationSections.model_fields}

# These pictures show the data itself, whose licence may forbid passing it on. They are not copied
# out of the piece's workspace.
PRIVATE_PICTURES = {"crops.png", "convergence.png", "partition.png", "reconstructions.png"}


def folder_of(study: Study, piece: Piece) -> Path:
    """Return the folder in which a piece's results are kept."""
    return paths.REPORTS / study.name / "pieces" / piece.name


def is_done(study: Study, piece: Piece) -> bool:
    """Return whether a piece has results that were made with the params that it has now."""
    file = folder_of(study, piece) / RECORD
    if not file.exists():
        return False
    recorded = read_json(file)["params"]
    current = _params_of(study, piece)
    # Compare only the keys that both have. A key that was added after the piece ran is ignored,
    # because a new key's default keeps the earlier behaviour.
    return all(current[key] == value for key, value in recorded.items() if key in current)


def run(study: Study, piece: Piece, data: Path) -> None:
    """Run a piece on the folder `data`, and keep its results."""
    folder = paths.STUDY_FOLDERS / study.name / piece.name
    params = _params_of(study, piece)
    tags = source_tags()
    workspace.prepare(folder, [*workspace.overrides(study, data), piece.params])
    start = time.monotonic()
    workspace.reproduce(folder, study, piece.targets)
    record = {
        "commit": tags.get("mlflow.source.git.commit"),
        "uncommitted_code": tags.get("uncommitted_code"),
        "seconds_of_last_attempt": round(time.monotonic() - start),
        "test_data": _test_data_hash(folder),
        "params": params,
    }
    save_results(study, piece, folder, record)


def save_results(study: Study, piece: Piece, source: Path, record: dict[str, Any]) -> None:
    """Copy a piece's results out of its workspace. The record comes last, and marks it as done."""
    target = folder_of(study, piece)
    shutil.rmtree(target, ignore_errors=True)
    if piece.variant_file:
        variant = paths.REPORTS / "variants" / f"{piece.name}.json"
        write_bytes(target / variant, read_bytes(source / piece.variant_file))
    for pattern in piece.result_patterns:
        for file in source.glob(pattern):
            if file.name not in PRIVATE_PICTURES:
                write_bytes(target / file.relative_to(source), read_bytes(file))
    write_json(target / RECORD, record)


def gather(study: Study) -> Path:
    """Write a study's report from its pieces, all of which must be done, and return its page.

    This needs neither the data nor any model.

    Raises:
        CollageError: If the pieces were not all tested on the same data.
    """
    _check_same_test_data(study)
    paths.STUDY_FOLDERS.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=paths.STUDY_FOLDERS) as scratch:
        folder = Path(scratch)
        workspace.prepare(folder, workspace.overrides(study, data=None))
        for piece in study.pieces:
            _add_results(folder_of(study, piece), folder)
        workspace.write_report(folder, study)
        _replace_report(folder / paths.REPORTS, paths.REPORTS / study.name)
    return paths.REPORTS / study.name / "README.md"


def merged(first: Any, second: Any) -> Any:
    """Merge nested mappings, such as two seeds of one trial. In a conflict, `first` wins."""
    if not (isinstance(first, dict) and isinstance(second, dict)):
        return first
    result = dict(first)
    for key, value in second.items():
        result[key] = merged(first[key], value) if key in first else value
    return result


def _params_of(study: Study, piece: Piece) -> dict[str, Any]:
    """Return the params that can affect a piece, by dotted key. Paths are left out."""
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "params.yaml")
        write_params(file, *workspace.overrides(study, data=None), piece.params)
        params = load(file)
    sections = {"seed", "seeds", "precision", *SECTIONS[study.data_section]}
    values = flatten(params.model_dump(mode="json", include=sections))
    del values[f"{study.data_section}.source"]
    return values


def _test_data_hash(folder: Path) -> str:
    """Hash the pixels of a workspace's test images."""
    crops = sorted((folder / paths.TEST_CROPS).glob("*.png"))
    if crops:
        pixels = b"".join(read_png(file).tobytes() for file in crops)
    else:
        pixels = read_bytes(folder / paths.DIGITS / "test.npy")
    return hashlib.sha256(pixels).hexdigest()


def _check_same_test_data(study: Study) -> None:
    """Raise if two pieces had different test images. A variant may have its own."""
    first, *others = [piece for piece in study.pieces if not piece.variant_file]

    def test_data(piece: Piece) -> str:
        return str(read_json(folder_of(study, piece) / RECORD)["test_data"])

    differing = [piece.name for piece in others if test_data(piece) != test_data(first)]
    if differing:
        raise CollageError(
            f"these pieces were tested on other data than {first.name}: {' '.join(differing)}"
        )


def _add_results(source: Path, target: Path) -> None:
    """Copy a piece's results into a workspace, merging the JSON files that are already there."""
    for file in _files_in(source) - {Path(RECORD)}:
        if file.suffix == ".json" and (target / file).exists():
            existing = read_json(target / file)
            added = read_json(source / file)
            write_json(target / file, merged(existing, added))
        else:
            write_bytes(target / file, read_bytes(source / file))


def _replace_report(source: Path, target: Path) -> None:
    """Copy a new report over the old one, and delete leftover files other than the pieces."""
    new_files = _files_in(source)
    for file in new_files:
        write_bytes(target / file, read_bytes(source / file))
    for file in _files_in(target) - new_files:
        if not file.is_relative_to("pieces"):
            (target / file).unlink()


def _files_in(folder: Path) -> set[Path]:
    """Return the relative paths of all files below a folder, other than dotfiles."""
    return {file.relative_to(folder) for file in folder.rglob("[!.]*") if file.is_file()}
