"""Creating a project: the pipeline, with its own editable copy of the library."""

import shutil
import subprocess
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

from collage.support.errors import CollageError

LIBRARY = Path(__file__).parent.parent
# A wheel carries the pipeline's files inside the package. In a source tree they lie beside it.
IS_SOURCE_TREE = not (LIBRARY / "template").is_dir()
TEMPLATE = LIBRARY.parent if IS_SOURCE_TREE else LIBRARY / "template"

_PIPELINE_FILES = ("collage", "stages", "dvc.yaml", ".dvcignore")
_OTHER_FILES = (
    ".dvc/.gitignore",
    ".dvc/config",
    ".gitattributes",
    ".gitignore",
    "LICENSE",
    "data/README.md",
    "params.yaml",
)
_SKIPPED_FOLDERS = {"__pycache__", "template"}

_README = """\
# A Neural Collages project

The paper's studies as a DVC pipeline, created by `collage init` from neural-collages {version}.

```sh
python3 -m venv .venv && . .venv/bin/activate    # skip these two lines in an environment
pip install -r requirements.txt                  # that has neural-collages[pipeline]
dvc repro                    # about 30 minutes on 2 cores; then open reports/README.md
python -m stages.tracking    # MLflow on http://127.0.0.1:5000
```

Edit `params.yaml` and run `dvc repro` again. Only the stages that the change affects will run.

The stages use this project's own copy of the library, in `collage/`. You can edit that copy, and
upgrading the installed package does not change your results.
"""


def create(folder: Path) -> None:
    """Create a project and make its first git commit. On failure, the folder is left as it was.

    Args:
        folder: A new or empty folder.

    Raises:
        CollageError: If the folder is in use or cannot be written, or git is missing or fails.
    """
    if not shutil.which("git"):
        raise CollageError("a project needs git, which is not installed")
    try:
        existed = folder.exists()
        if existed and (not folder.is_dir() or any(folder.iterdir())):
            raise CollageError(f"{folder} exists and is not an empty folder")
        folder.mkdir(parents=True, exist_ok=True)
        try:
            _write_files(folder)
            _commit_all(folder)
        except BaseException:
            _remove(folder.iterdir() if existed else [folder])
            raise
    except OSError as error:
        raise CollageError(f"cannot write {folder}: {error.strerror or error}") from error


def copy_pipeline(target: Path) -> None:
    """Copy the library, the stages and `dvc.yaml` into a folder, replacing any earlier copy.

    Raises:
        CollageError: If this installation lacks one of the files.
    """
    for package in ("collage", "stages"):
        shutil.rmtree(target / package, ignore_errors=True)
    for name in _PIPELINE_FILES:
        _copy(name, target)


def _write_files(folder: Path) -> None:
    try:
        package = metadata.distribution("neural-collages")
    except metadata.PackageNotFoundError as error:
        raise CollageError("neural-collages is not installed in this environment") from error
    copy_pipeline(folder)
    for name in _OTHER_FILES:
        _copy(name, folder)
    (folder / "requirements.txt").write_text(_requirements(package), encoding="utf-8")
    (folder / "README.md").write_text(_README.format(version=package.version), encoding="utf-8")


def _copy(name: str, target: Path) -> None:
    """Copy one of the template's files or folders into `target`."""
    source = LIBRARY if name == "collage" else TEMPLATE / name
    files = [path for path in [source, *source.rglob("*")] if path.is_file()]
    if not files:
        raise CollageError(f"this installation lacks {name}; install neural-collages again")
    # Only the contents are copied, so that a read-only installation gives an editable project.
    for file in files:
        relative = file.relative_to(source)
        if _SKIPPED_FOLDERS.isdisjoint(relative.parts):
            destination = target / name / relative
            destination.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, destination)


def _requirements(package: metadata.Distribution) -> str:
    """Return a requirements.txt for the package's own dependencies and its `pipeline` extra."""
    lines = []
    for entry in package.requires or ():
        requirement, _, marker = entry.partition(";")
        if not marker or "pipeline" in marker:
            lines.append(f"{requirement.strip()}\n")
    return "".join(lines)


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink()


def _commit_all(folder: Path) -> None:
    _git(folder, "init")
    _git(folder, "add", "--force", ".")
    # DVC's experiments need a commit to start from, even if git does not know who the user is.
    identity = subprocess.run(
        ["git", "var", "GIT_COMMITTER_IDENT"], cwd=folder, capture_output=True
    )
    author = []
    if identity.returncode != 0:
        author = ["-c", "user.name=collage init", "-c", "user.email="]
    _git(folder, *author, "commit", "--message", "Start a Neural Collages project")


def _git(folder: Path, *arguments: str) -> None:
    result = subprocess.run(
        ["git", *arguments], cwd=folder, capture_output=True, text=True, errors="replace"
    )
    if result.returncode != 0:
        message = " ".join((result.stderr or result.stdout).split())
        raise CollageError(f"git failed in {folder}: {message}")
