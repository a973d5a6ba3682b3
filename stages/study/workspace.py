"""Run stages in a copy of the pipeline, so that the project's params and results stay the same."""

import os
import subprocess
import sys
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from collage.cli.project import copy_pipeline
from collage.support.errors import CollageError
from collage.support.files import read_bytes, write_bytes
from stages.profile import read_profile, write_params
from stages.study.plans import Study
from stages.support import paths

# All copies share one cache, so that what several pieces need is computed once.
CACHE = paths.STUDY_FOLDERS / "cache"


def overrides(study: Study, data: Path | None) -> list[Mapping[str, Any]]:
    """Return the changes to params.yaml for a study on the folder `data`, in their order."""
    changes = [read_profile("laptop")] if study.is_quick else []
    changes.append(read_profile(study.name))
    if data is not None:
        changes.append({study.data_section: {"source": data.as_posix()}})
    return changes


def prepare(workspace: Path, changes: Sequence[Mapping[str, Any]]) -> None:
    """Write a copy of the pipeline to `workspace`, with some of its params changed."""
    write_params(workspace / "params.yaml", *changes)
    copy_pipeline(workspace)
    # The copy is not a git repository, and DVC has to be told so.
    config = read_bytes(".dvc/config").replace(b"[core]", b"[core]\n    no_scm = true")
    write_bytes(workspace / ".dvc" / "config", config)

    # DVC resolves the cache's path against the folder of the config file.
    cache = Path(os.path.relpath(CACHE, workspace / ".dvc")).as_posix()
    write_bytes(workspace / ".dvc" / "config.local", f"[cache]\n    dir = {cache}\n".encode())


def reproduce(workspace: Path, study: Study, targets: Sequence[str]) -> None:
    """Run `dvc repro` on some stages. A quick study uses all cores, if Dask is installed.

    Raises:
        CollageError: If a stage fails or is interrupted.
    """
    if study.is_quick and find_spec("distributed"):
        _run(workspace, study, "stages.parallel", *targets)
    else:
        _run(workspace, study, "dvc", "repro", *targets)


def write_report(workspace: Path, study: Study) -> None:
    """Write a workspace's reports/README.md from the results that it has.

    DVC is not used for this, because it would first run all the stages that the study leaves out.
    """
    for module in (*study.summaries, "stages.report.claims", "stages.report.page"):
        _run(workspace, study, module)


def _run(workspace: Path, study: Study, module: str, *arguments: str) -> None:
    """Run `python -m MODULE ARGUMENTS` in a workspace, and raise `CollageError` if it fails."""
    # Stages call `python`, which has to be this one even if its environment is not activated.
    python_folder = str(Path(sys.executable).parent)
    environment = {
        **os.environ,
        "PATH": os.pathsep.join([python_folder, os.environ.get("PATH", "")]),
        "COLLAGE_HOME": str(paths.real_project()),
        "COLLAGE_STUDY": study.name,
    }
    command = [sys.executable, "-m", module, *arguments]
    if subprocess.call(command, cwd=workspace, env=environment) != 0:
        raise CollageError(f"the {study.name} study stopped; run it again to resume")
