"""MLflow. This is the only module that imports it; `python -m stages.tracking [PORT]` serves its UI."""

import logging
import os
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from collage.errors import exit_on_error
from stages.paths import home

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from PIL.Image import Image

os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")


def tracking_uri() -> str:
    return os.environ.get("MLFLOW_TRACKING_URI") or f"sqlite:///{(home() / 'mlflow.db').as_posix()}"


def flatten(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in tree.items():
        flat.update(flatten(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value})
    return flat


@dataclass(frozen=True)
class Tracker:
    client: "MlflowClient"
    run_id: str

    def metrics(self, values: Mapping[str, Any], step: int = 0) -> None:
        """Nested names are joined with dots."""
        for name, value in flatten(values).items():
            self.client.log_metric(self.run_id, name, value, step=step)

    def picture(self, name: str, image: "Image") -> None:
        self.client.log_image(self.run_id, image, f"{name}.png")

    def files(self, *paths: Path) -> None:
        for path in paths:
            self.client.log_artifact(self.run_id, str(path))


@contextmanager
def tracked(experiment: str, name: str, params: Mapping[str, Any]) -> Iterator[Tracker]:
    """One run, which ends as failed if the block raises."""
    import mlflow
    from mlflow.entities import Param

    for noisy in ("mlflow", "alembic"):
        logging.getLogger(noisy).setLevel(logging.WARNING)
    client = mlflow.MlflowClient(tracking_uri())
    if found := client.get_experiment_by_name(experiment):
        experiment_id = found.experiment_id
        if found.lifecycle_stage == "deleted":
            client.restore_experiment(experiment_id)
    else:
        local = tracking_uri().startswith("sqlite:")
        location = (home() / "mlartifacts" / experiment).as_uri() if local else None
        # The tag tells the UI that these are trainings, not traces of a language model.
        experiment_id = client.create_experiment(
            experiment, location, {"mlflow.experimentKind": "custom_model_development"}
        )
    tags = {key: os.environ[key] for key in ("DVC_STAGE", "DVC_EXP_NAME", "COLLAGE_STUDY") if key in os.environ}
    origin = tags.get("COLLAGE_STUDY") or tags.get("DVC_EXP_NAME")
    run_id = client.create_run(experiment_id, tags=tags, run_name=f"{name} ({origin})" if origin else name).info.run_id
    client.log_batch(run_id, params=[Param(key, str(value)) for key, value in flatten(params).items()])
    status = "FAILED"
    try:
        yield Tracker(client, run_id)
        status = "FINISHED"
    finally:
        client.set_terminated(run_id, status)


if __name__ == "__main__":
    with exit_on_error():
        port = sys.argv[1] if sys.argv[1:] else "5000"
        options = ["--backend-store-uri", tracking_uri(), "--host", "127.0.0.1", "--port", port, "--workers", "1"]
        # The job runner serves features for language models, and costs gigabytes.
        environment = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", **os.environ}
        sys.exit(subprocess.call([sys.executable, "-m", "mlflow", "server", *options], env=environment))
