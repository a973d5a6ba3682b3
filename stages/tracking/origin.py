"""Where a run comes from: its code, its data, and the training of its model."""

import hashlib
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from stages.support.paths import home

if TYPE_CHECKING:
    from mlflow import MlflowClient

MODEL_TAG = "model_sha256"


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _git(*arguments: str) -> str:
    """Nothing where there is no git, or no repository."""
    try:
        command = ["git", "--no-optional-locks", *arguments]
        return subprocess.run(
            command, cwd=home(), capture_output=True, text=True, errors="replace"
        ).stdout.strip()
    except OSError:
        return ""


def source_tags() -> dict[str, str]:
    script = Path(sys.argv[0])
    tags = {
        "mlflow.source.name": script.name,
        "mlflow.source.type": "LOCAL",
        "mlflow.source.git.commit": _git("rev-parse", "--verify", "--quiet", "HEAD"),
        "uncommitted_code": " ".join(
            _git("diff", "--name-only", "HEAD", "--", "collage", "stages").split()
        )[:1000],
        **{key: os.environ.get(key, "") for key in ("DVC_STAGE", "DVC_EXP_NAME", "COLLAGE_STUDY")},
    }
    return {key: value for key, value in tags.items() if value}


def log_dataset(name: str, version: str, client: "MlflowClient", run_id: str) -> None:
    from mlflow.entities import Dataset, DatasetInput

    client.log_inputs(run_id, [DatasetInput(Dataset(name[:500], version[:8], "local", "{}"), [])])


def link_curves(models: Sequence[str], client: "MlflowClient", run_id: str) -> None:
    """models: their digests. A model that came from DVC's remote may have no training in this store."""
    if not (experiment := client.get_experiment_by_name("training")):
        return
    searches = [f"tags.{MODEL_TAG} = '{model}'" for model in models]
    runs = [
        run.info
        for search in searches
        for run in client.search_runs([experiment.experiment_id], search, 1, 1)
    ]
    links = [
        f"[{run.run_name}](#/experiments/{run.experiment_id}/runs/{run.run_id}/model-metrics)"
        for run in runs
    ]
    if links:
        client.set_tag(run_id, "mlflow.note.content", f"Curves: {', '.join(links)}")
        client.set_tag(run_id, "training_runs", " ".join(run.run_id for run in runs))
