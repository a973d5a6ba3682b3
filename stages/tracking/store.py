"""Where runs are kept: in the project's mlflow.db, unless MLFLOW_TRACKING_URI says otherwise."""

import importlib
import logging
import os
import re
import sqlite3
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock

from stages.support.paths import real_project

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Experiment

DATABASE_TIMEOUT_SECONDS = 60


def configured_uri() -> str:
    """Return the store that the user has chosen, or "" for the project's own."""
    return os.environ.get("MLFLOW_TRACKING_URI", "")


def tracking_uri() -> str:
    """Return the URI of the store in use."""
    if configured_uri():
        return configured_uri()
    # The path is relative, because SQLAlchemy and Alembic would misread a ? or % in the project's.
    database = Path(os.path.relpath(real_project() / "mlflow.db"))
    return f"sqlite:///{database.as_posix()}"


def redacted_uri() -> str:
    """Return the URI of the store without any user name and password, for messages."""
    return re.sub(r"//[^/]*@", "//", tracking_uri())


def is_local() -> bool:
    """Return whether the store is an SQLite file, and not a server."""
    return tracking_uri().startswith("sqlite:")


def artifacts_uri(experiment: str) -> str:
    """Return the URI of the folder in which a local store keeps an experiment's files."""
    return (real_project() / "mlartifacts" / experiment).as_uri()


@cache
def load_mlflow() -> None:
    """Configure and import MLflow. The import takes seconds, so do it before any timed wait."""
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    # MLflow's own retries take minutes. `Sender` retries instead, without holding up the stage.
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    importlib.import_module("mlflow")
    for noisy_library in ("mlflow", "alembic", "urllib3"):
        logging.getLogger(noisy_library).setLevel(logging.ERROR)


def connect() -> "MlflowClient":
    """Return a client for the store, creating the project's own if needed."""
    load_mlflow()
    from mlflow import MlflowClient

    if not configured_uri():
        _open_own_store(real_project())
    return MlflowClient(tracking_uri())


def experiment_id(client: "MlflowClient", name: str) -> str:
    """Return the id of an experiment, creating it or undoing its deletion if needed."""
    experiment = client.get_experiment_by_name(name)
    if experiment:
        if experiment.lifecycle_stage == "deleted":
            client.restore_experiment(experiment.experiment_id)
        return str(experiment.experiment_id)
    location = artifacts_uri(name) if is_local() else None
    # The tag tells the UI that these runs are trainings, not traces of a language model.
    tags = {"mlflow.experimentKind": "custom_model_development"}
    return client.create_experiment(name, location, tags)


@cache
def _open_own_store(project: Path) -> None:
    """Create the database's tables if needed, and point it at this project's artifacts.

    MLflow stores absolute paths, which are wrong once the project has been moved or copied.
    """
    from mlflow import MlflowClient
    from mlflow.entities import ViewType

    with FileLock(project / "mlflow.db.lock"):  # two stages may start at once
        experiments = MlflowClient(tracking_uri()).search_experiments(view_type=ViewType.ALL)
        database = sqlite3.connect(project / "mlflow.db", timeout=DATABASE_TIMEOUT_SECONDS)
        # As a context manager, a connection commits its transaction but does not close itself.
        with closing(database), database:
            for experiment in experiments:
                if _has_moved(experiment):
                    _update_artifact_paths(database, experiment)


def _has_moved(experiment: "Experiment") -> bool:
    """Return whether an experiment points to the mlartifacts folder of another project."""
    location = experiment.artifact_location
    return (
        location != artifacts_uri(experiment.name)
        and location.startswith("file:")
        and location.endswith(f"/mlartifacts/{experiment.name}")
    )


def _update_artifact_paths(database: sqlite3.Connection, experiment: "Experiment") -> None:
    old = experiment.artifact_location
    new = artifacts_uri(experiment.name)
    for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
        database.execute(
            f"update {table} set {column} = replace({column}, ?, ?) where experiment_id = ?",
            (old, new, experiment.experiment_id),
        )
