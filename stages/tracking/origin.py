"""Record where a run comes from: its code, its data, and the training of its model."""

import hashlib
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from stages.support.paths import real_project

if TYPE_CHECKING:
    from mlflow import MlflowClient

MODEL_TAG = "model_sha256"  # on a training's run, the hash of the model file that it produced
MAX_TAG_LENGTH = 1000
MAX_DATASET_NAME_LENGTH = 500
DATASET_VERSION_DIGITS = 8


def digest(data: bytes) -> str:
    """Return the SHA-256 of `data` in hexadecimal."""
    return hashlib.sha256(data).hexdigest()


def source_tags() -> dict[str, str]:
    """Return the tags that name the running script, its commit and its stage, where known."""
    edited_files = _git("diff", "--name-only", "HEAD", "--", "collage", "stages").split()
    tags = {
        "mlflow.source.name": Path(sys.argv[0]).name,
        "mlflow.source.type": "LOCAL",
        "mlflow.source.git.commit": _git("rev-parse", "--verify", "--quiet", "HEAD"),
        "uncommitted_code": " ".join(edited_files)[:MAX_TAG_LENGTH],
    }
    for variable in ("DVC_STAGE", "DVC_EXP_NAME", "COLLAGE_STUDY"):
        tags[variable] = os.environ.get(variable, "")
    return {key: value for key, value in tags.items() if value}


def log_dataset(name: str, version: str, client: "MlflowClient", run_id: str) -> None:
    """Record a run's dataset. `version` is a hash in hexadecimal."""
    from mlflow.entities import Dataset, DatasetInput

    dataset = Dataset(
        name=name[:MAX_DATASET_NAME_LENGTH],
        digest=version[:DATASET_VERSION_DIGITS],
        source_type="local",
        source="{}",
    )
    client.log_inputs(run_id, [DatasetInput(dataset, tags=[])])


def link_curves(model_hashes: Sequence[str], client: "MlflowClient", run_id: str) -> None:
    """Put links to the runs that trained these models into a run's description.

    A model that was pulled from a DVC remote may have no training in this store, and gets no link.
    """
    from mlflow.entities import ViewType

    experiment = client.get_experiment_by_name("training")
    if not experiment:
        return
    trainings = []
    for model_hash in model_hashes:
        runs = client.search_runs(
            [experiment.experiment_id],
            filter_string=f"tags.{MODEL_TAG} = '{model_hash}'",
            run_view_type=ViewType.ACTIVE_ONLY,
            max_results=1,
        )
        trainings += [run.info for run in runs]
    if not trainings:
        return

    links = [
        f"[{info.run_name}](#/experiments/{info.experiment_id}/runs/{info.run_id}/model-metrics)"
        for info in trainings
    ]
    client.set_tag(run_id, "mlflow.note.content", f"Curves: {', '.join(links)}")
    client.set_tag(run_id, "training_runs", " ".join(info.run_id for info in trainings))


def _git(*arguments: str) -> str:
    """Return a git command's output, or "" if git is missing or the project is no repository."""
    command = ["git", "--no-optional-locks", *arguments]
    try:
        done = subprocess.run(
            command, cwd=real_project(), capture_output=True, text=True, errors="replace"
        )
    except OSError:
        return ""
    return done.stdout.strip()
