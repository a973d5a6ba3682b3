"""Where runs are kept: in the project's own mlflow.db, unless MLFLOW_TRACKING_URI names another place."""

import os
import re
import sqlite3
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock

from stages.support.paths import home

if TYPE_CHECKING:
    from mlflow import MlflowClient

os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
# MLflow's own retries take minutes. The courier makes them instead, without holding up the work.
os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")


def named_uri() -> str:
    """The user's choice of store; empty for the project's own."""
    return os.environ.get("MLFLOW_TRACKING_URI", "")


def tracking_uri() -> str:
    # Relative, since SQLAlchemy and Alembic would each read something into a ? or % in the project's path.
    return named_uri() or f"sqlite:///{Path(os.path.relpath(home() / 'mlflow.db')).as_posix()}"


def is_local() -> bool:
    return tracking_uri().startswith("sqlite:")


def shown_uri() -> str:
    """Without any password."""
    return re.sub(r"//[^/]*@", "//", tracking_uri())


def artifacts_uri(experiment: str) -> str:
    return (home() / "mlartifacts" / experiment).as_uri()


def connect() -> "MlflowClient":
    from mlflow import MlflowClient

    if not named_uri():
        _open_own_store(home())
    return MlflowClient(tracking_uri())


@cache
def _open_own_store(folder: Path) -> None:
    """Make its tables if need be, and point it at this project's artifacts, since MLflow keeps absolute paths."""
    from mlflow import MlflowClient

    with FileLock(folder / "mlflow.db.lock"):  # two stages may start at once
        experiments = MlflowClient(tracking_uri()).search_experiments(
            view_type=3
        )  # deleted ones too
        with closing(sqlite3.connect(folder / "mlflow.db", timeout=60)) as database, database:
            for experiment in experiments:
                old, new = experiment.artifact_location, artifacts_uri(experiment.name)
                if (
                    old != new
                    and old.startswith("file:")
                    and old.endswith(f"/mlartifacts/{experiment.name}")
                ):
                    for table, column in (
                        ("experiments", "artifact_location"),
                        ("runs", "artifact_uri"),
                    ):
                        change = f"update {table} set {column} = replace({column}, ?, ?) where experiment_id = ?"
                        database.execute(change, (old, new, experiment.experiment_id))
