"""Run a study in a copy of the pipeline. The project's params.yaml and results stay as they are.

A long study runs each of its pieces that has no results yet, and writes its report once all have.
Several of these commands can run at once, and then share out the pieces.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

from filelock import FileLock, Timeout

from collage.support.errors import CollageError, exit_on_error
from collage.support.files import read_bytes, write_bytes
from stages.study import pieces, workspace
from stages.study.plans import Piece, Study, studies
from stages.support import paths


def parse_arguments(names: Sequence[str]) -> argparse.Namespace:
    """Parse the command line. `names` are those of the studies."""
    parser = argparse.ArgumentParser("python -m stages.study", description=__doc__)
    parser.add_argument("name", choices=names, help="The study.")
    parser.add_argument(
        "folder",
        nargs="?",
        help="The data. Without it, demo and colour use the samples, and a long study only lists "
        "its pieces, or gathers its report if all are done.",
    )
    parser.add_argument(
        "pieces", nargs="*", metavar="PIECE", help="Run these pieces, even if they have results."
    )
    return parser.parse_args()


def run_whole(study: Study, data: Path | None) -> None:
    """Run a study that has no pieces."""
    if data is None and not study.is_quick:
        raise CollageError(f"the {study.name} study needs a folder of data")
    folder = paths.STUDY_FOLDERS / study.name
    workspace.prepare(folder, workspace.overrides(study, data))
    workspace.reproduce(folder, study, study.targets)
    if study.model:
        result = paths.STUDY_FOLDERS / f"{study.name}.safetensors"
        write_bytes(result, read_bytes(folder / study.model))
    else:
        workspace.write_report(folder, study)
        result = folder / paths.REPORTS / "README.md"
    print(f"Wrote {result}")


def run_piece(study: Study, piece: Piece, data: Path, force: bool) -> None:
    """Run a piece, unless another process is running it.

    Args:
        study: The study that the piece belongs to.
        piece: The piece.
        data: The folder of data.
        force: Whether to run the piece even if it already has results.
    """
    lock_file = paths.STUDY_FOLDERS / study.name / f"{piece.name}.lock"
    lock_file.parent.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(lock_file, blocking=False):
            if force or not pieces.is_done(study, piece):
                print(f"Running the piece {piece.name}", flush=True)
                pieces.run(study, piece, data)
                print(f"Wrote {pieces.folder_of(study, piece)}", flush=True)
    except Timeout:
        print(f"Another process is running the piece {piece.name}", flush=True)


def run_in_pieces(study: Study, data: Path | None, names: Sequence[str]) -> None:
    """Run the named pieces, or else all that are not done. Then gather, or list what is left."""
    if data is not None:
        if names:
            by_name = {piece.name: piece for piece in study.pieces}
            for name in names:
                run_piece(study, by_name[name], data, force=True)
        else:
            for piece in study.pieces:
                run_piece(study, piece, data, force=False)

    left = [piece.name for piece in study.pieces if not pieces.is_done(study, piece)]
    if left:
        print(f"The report waits for {len(left)} of {len(study.pieces)} pieces:", *left, sep="\n  ")
    else:
        report = pieces.gather(study)
        print(f"Wrote {report}")


def main() -> None:
    """Run the command."""
    by_name = studies()
    arguments = parse_arguments(list(by_name))
    study = by_name[arguments.name]

    data = Path(arguments.folder).expanduser().resolve() if arguments.folder else None
    if data is not None and not data.is_dir():
        raise CollageError(f"{arguments.folder} is not a folder")
    if arguments.pieces and data is None:
        raise CollageError("a piece needs a folder of data")
    known = [piece.name for piece in study.pieces]
    for name in arguments.pieces:
        if name not in known:
            listed = ", ".join(known) or "none"
            raise CollageError(f"there is no piece {name!r}; the {study.name} study has: {listed}")

    if study.pieces:
        run_in_pieces(study, data, arguments.pieces)
    else:
        run_whole(study, data)


if __name__ == "__main__":
    with exit_on_error():
        main()
