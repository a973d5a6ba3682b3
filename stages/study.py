"""Run one study on the user's data with its profile: `python -m stages.study NAME FOLDER`.

It gets a pipeline of its own in data/studies/NAME, so the project's params.yaml and results stay
as they are, and a second run repeats only what has changed.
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
    section: str  # the section whose `source` becomes the folder
    targets: tuple[str, ...]  # the last stages to run
    model: Path | None = None  # its result, if that is a model and no report


STUDIES = {
    "dota": Study(
        "aerial", ("account", "speedup", "show_collage", "evaluate", "coin_longer", "score_trials")
    ),
    "mnist": Study("mnist", ("report_generation", "ablate_vae", "half_vae")),
    "codec": Study("aerial", ("train_codec",), paths.model_file("codec")),
    "vae": Study(
        "mnist", ("score_tuned_vae",), paths.vae_file(paths.vae_name("collage_vae_tuned", 1.0))
    ),
}
# These show pixels of the data, whose terms may forbid passing them on. They stay in the study's folder.
PRIVATE = {"crops.png", "convergence.png", "partition.png", "reconstructions.png"}


def prepare(work: Path, name: str, folder: Path) -> None:
    work.mkdir(parents=True, exist_ok=True)
    write_params(
        work / "params.yaml",
        read_profile(name),
        {STUDIES[name].section: {"source": folder.as_posix()}},
    )
    copy_pipeline(work)
    write_bytes(
        work / ".dvc" / "config",
        read_bytes(".dvc/config").replace(b"[core]", b"[core]\n    no_scm = true"),
    )


def publish(work: Path, name: str) -> Path:
    if model := STUDIES[name].model:
        write_bytes(result := Path(f"data/studies/{name}.safetensors"), read_bytes(work / model))
        return result
    source, target = work / paths.REPORTS, paths.REPORTS / name
    for file in source.rglob("*"):
        if file.is_file() and file.name not in PRIVATE:
            write_bytes(target / file.relative_to(source), read_bytes(file))
    write_claims(target)
    return write_page(target)


def main(arguments: list[str]) -> None:
    if len(arguments) != 2 or arguments[0] not in STUDIES or not arguments[1]:
        raise CollageError(f"usage: python -m stages.study {{{','.join(STUDIES)}}} FOLDER")
    name, folder = arguments[0], Path(arguments[1]).expanduser().resolve()
    if not folder.is_dir():
        raise CollageError(f"{arguments[1]} is not a folder")
    work = Path("data/studies", name)
    prepare(work, name, folder)
    search_path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    environment = {
        **os.environ,
        "PATH": search_path,
        "COLLAGE_HOME": str(paths.home()),
        "COLLAGE_STUDY": name,
    }
    if subprocess.call(
        [sys.executable, "-m", "dvc", "repro", *STUDIES[name].targets], cwd=work, env=environment
    ):
        raise CollageError(f"the {name} study stopped; run it again to go on from there")
    print(f"Wrote {publish(work, name)}")


if __name__ == "__main__":
    with exit_on_error():
        main(sys.argv[1:])
