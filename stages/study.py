"""Run one study on the user's own data: `python -m stages.study NAME FOLDER`.

The study runs in a copy of the pipeline in data/studies/NAME, with the profile of the same name.
The project's params.yaml and results stay as they are, and a second run repeats only what has
changed.
"""

import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from collage.cli.project import copy_pipeline
from collage.support.errors import CollageError, exit_on_error
from collage.support.files import read_bytes, write_bytes
from stages.profile import read_profile, write_params
from stages.report.claims import write_claims
from stages.report.page import write_page
from stages.support import paths


@dataclass(frozen=True)
class Study:
    """A part of the pipeline that can be run on a folder of data.

    Attributes:
        section: The section of params.yaml whose `source` is set to the folder.
        targets: The stages to reproduce.
        model: The model file that is the study's result, or None if the result is a report.
    """

    section: str
    targets: tuple[str, ...]
    model: Path | None = None


STUDIES = {
    "dota": Study(
        section="aerial",
        targets=("account", "speedup", "show_collage", "evaluate", "coin_longer", "score_trials"),
    ),
    "mnist": Study(
        section="mnist",
        targets=("report_generation", "ablate_vae", "half_vae"),
    ),
    "codec": Study(
        section="aerial",
        targets=("train_codec",),
        model=paths.model_file("codec"),
    ),
    "vae": Study(
        section="mnist",
        targets=("score_tuned_vae",),
        model=paths.vae_file(paths.vae_name("collage_vae_tuned", 1.0)),
    ),
}

# These pictures show the data itself, whose licence may forbid passing it on. They are not copied
# out of the study's folder.
PRIVATE_PICTURES = {"crops.png", "convergence.png", "partition.png", "reconstructions.png"}


def prepare(workspace: Path, name: str, data: Path) -> None:
    """Write a copy of the pipeline to `workspace`, set up to run a study on the folder `data`."""
    workspace.mkdir(parents=True, exist_ok=True)
    source = {STUDIES[name].section: {"source": data.as_posix()}}
    write_params(workspace / "params.yaml", read_profile(name), source)
    copy_pipeline(workspace)
    # The copy is not a git repository, and DVC has to be told so.
    config = read_bytes(".dvc/config").replace(b"[core]", b"[core]\n    no_scm = true")
    write_bytes(workspace / ".dvc" / "config", config)


def reproduce(workspace: Path, name: str) -> None:
    """Run `dvc repro` on a study's targets.

    Raises:
        CollageError: If a stage fails or is interrupted.
    """
    # Stages call `python`, which has to be this one even if its environment is not activated.
    python_folder = str(Path(sys.executable).parent)
    environment = {
        **os.environ,
        "PATH": os.pathsep.join([python_folder, os.environ.get("PATH", "")]),
        "COLLAGE_HOME": str(paths.home()),
        "COLLAGE_STUDY": name,
    }
    command = [sys.executable, "-m", "dvc", "repro", *STUDIES[name].targets]
    status = subprocess.call(command, cwd=workspace, env=environment)
    if status != 0:
        raise CollageError(f"the {name} study stopped; run it again to resume")


def publish(workspace: Path, name: str) -> Path:
    """Copy a study's result into the project, and return the model file or the report's page."""
    model = STUDIES[name].model
    if model:
        published = paths.STUDY_FOLDERS / f"{name}.safetensors"
        write_bytes(published, read_bytes(workspace / model))
        return published

    source = workspace / paths.REPORTS
    target = paths.REPORTS / name
    for file in source.rglob("*"):
        if file.is_file() and file.name not in PRIVATE_PICTURES:
            write_bytes(target / file.relative_to(source), read_bytes(file))
    write_claims(target)
    return write_page(target)


def main(arguments: list[str]) -> None:
    """Run the command with the arguments NAME and FOLDER."""
    usage = f"usage: python -m stages.study {{{','.join(STUDIES)}}} FOLDER"
    if len(arguments) != 2:
        raise CollageError(usage)
    name, folder = arguments
    if name not in STUDIES or not folder:
        raise CollageError(usage)
    data = Path(folder).expanduser().resolve()
    if not data.is_dir():
        raise CollageError(f"{folder} is not a folder")

    workspace = paths.STUDY_FOLDERS / name
    prepare(workspace, name, data)
    reproduce(workspace, name)
    print(f"Wrote {publish(workspace, name)}")


if __name__ == "__main__":
    with exit_on_error():
        main(sys.argv[1:])
