"""Writing a project of one's own: the pipeline, with a copy of the library that it can edit and DVC can track."""

import shutil
import subprocess
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path

from collage.support.errors import CollageError

LIBRARY = Path(__file__).parent.parent
# A wheel carries the pipeline's files inside the package. In a clone or a project they lie beside it.
TEMPLATE = LIBRARY / "template" if (LIBRARY / "template").is_dir() else LIBRARY.parent
_REST = (
    ".dvc/.gitignore",
    ".dvc/config",
    ".gitattributes",
    ".gitignore",
    "LICENSE",
    "data/README.md",
    "params.yaml",
)

_README = """\
# A Neural Collages project

The paper's studies as a DVC pipeline, written by `collage init` from neural-collages {version}.

```sh
python3 -m venv .venv && . .venv/bin/activate    # skip these two lines in an environment
pip install -r requirements.txt                  # that has neural-collages[pipeline]
dvc repro                    # about 30 minutes on 2 cores; then open reports/README.md
python -m stages.tracking    # MLflow on http://127.0.0.1:5000
```

Edit `params.yaml` and run `dvc repro` again: only what the change affects runs. The stages use this project's own
copy of the library in `collage/`, so you can change it, and upgrading the installed package changes no result.
"""


def _copy(names: Iterable[str], target: Path) -> None:
    for name in names:
        source = LIBRARY if name == "collage" else TEMPLATE / name
        files = (
            [source] if source.is_file() else [path for path in source.rglob("*") if path.is_file()]
        )
        if not files:
            raise CollageError(f"this installation lacks {name}: install neural-collages again")
        # File by file, so that a read-only installation gives a project that can be edited.
        for file in files:
            inner = file.relative_to(source)
            if not {"__pycache__", "template"} & set(inner.parts):
                (target / name / inner).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, target / name / inner)


def copy_pipeline(target: Path) -> None:
    """The code and the stages' declarations, in the place of any earlier copy."""
    for package in ("collage", "stages"):
        shutil.rmtree(target / package, ignore_errors=True)
    _copy(("collage", "stages", "dvc.yaml", ".dvcignore"), target)


def create(folder: Path) -> None:
    """Fill a new or empty folder, and commit the result. On failure the folder is left as it was."""
    if not shutil.which("git"):
        raise CollageError("a project needs git, which is not installed")
    try:
        existed = folder.exists()
        if existed and (not folder.is_dir() or any(folder.iterdir())):
            raise CollageError(f"{folder} exists and is not an empty folder")
        folder.mkdir(parents=True, exist_ok=True)
        try:
            _fill(folder)
        except BaseException:
            for path in folder.iterdir() if existed else [folder]:
                shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink()
            raise
    except OSError as error:
        raise CollageError(f"cannot write {folder}: {error.strerror or error}") from error


def _fill(folder: Path) -> None:
    try:
        package = metadata.distribution("neural-collages")
    except metadata.PackageNotFoundError as error:
        raise CollageError("neural-collages is not installed in this environment") from error
    copy_pipeline(folder)
    _copy(_REST, folder)
    needs = (line.partition(";") for line in package.requires or ())
    requirements = "".join(
        f"{name.strip()}\n" for name, _, extra in needs if not extra or "pipeline" in extra
    )
    (folder / "requirements.txt").write_text(requirements, encoding="utf-8")
    (folder / "README.md").write_text(_README.format(version=package.version), encoding="utf-8")
    _git(folder, "init")
    _git(folder, "add", "--force", ".")
    # DVC's experiments need a commit to start from, also where git has not been told who the user is.
    known = (
        subprocess.run(
            ["git", "var", "GIT_COMMITTER_IDENT"], cwd=folder, capture_output=True
        ).returncode
        == 0
    )
    author = [] if known else ["-c", "user.name=collage init", "-c", "user.email="]
    _git(folder, *author, "commit", "--message", "Start a Neural Collages project")


def _git(folder: Path, *arguments: str) -> None:
    done = subprocess.run(
        ["git", *arguments], cwd=folder, capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        raise CollageError(
            f"git failed in {folder}: {' '.join((done.stderr or done.stdout).split())}"
        )
