"""Close runs, including those that their own process could not close.

Each open run has a small record on disk, which names its process and says how the run should end.
If the process is killed, or loses the server, a later process finds the record and closes the run.
Otherwise MLflow would show it as running forever.
"""

import json
import os
import platform
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil

from collage.support.files import write_json
from stages.support import paths
from stages.tracking import origin
from stages.tracking.sender import Sender
from stages.tracking.store import configured_uri

if TYPE_CHECKING:
    from mlflow import MlflowClient

MAX_ERROR_LENGTH = 1000
START_TIME_TOLERANCE_SECONDS = 2
DELETED_RUN_ERRORS = ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE")


def record_run(run_id: str, error: str | None) -> None:
    """Record how a run should end, in case this process cannot close it.

    Args:
        run_id: The run's id.
        error: The reason with which the run is marked as failed, or None to mark it as finished.
    """
    record = {"pid": os.getpid(), "born": psutil.Process().create_time(), "error": error}
    write_json(_record_file(run_id), record)


def close_run(error: str | None, client: "MlflowClient", run_id: str) -> None:
    """End a run, as failed if there is an error, and delete its record."""
    if error:
        client.set_tag(run_id, "error", error[:MAX_ERROR_LENGTH])
    client.set_terminated(run_id, "FAILED" if error else "FINISHED")
    _record_file(run_id).unlink(missing_ok=True)


def close_abandoned_runs() -> None:
    """Close the runs whose processes have ended. MLflow is loaded only if any run is open."""
    if any(_records_folder().glob("*.json")):
        sender = Sender()
        sender.send(close_abandoned_runs_with)
        sender.close()


def close_abandoned_runs_with(client: "MlflowClient") -> None:
    """Close the runs whose processes have ended, using this client."""
    for file in _records_folder().glob("[!.]*.json"):
        try:
            record = json.loads(file.read_bytes())
            is_abandoned = not _owner_is_alive(record)
        except (psutil.Error, OSError, ValueError):
            continue  # the record has just gone or is damaged, or its owner cannot be inspected
        if is_abandoned:
            _close_abandoned_run(record["error"], client, run_id=file.stem)


def _close_abandoned_run(error: str | None, client: "MlflowClient", run_id: str) -> None:
    from mlflow.exceptions import MlflowException

    explanation = "closed after its process had ended; its last entries may be missing"
    try:
        client.set_tag(run_id, "incomplete", explanation)
        close_run(error, client, run_id)
    except MlflowException as failure:
        # Forget a run that has been deleted. If the server is only unreachable, keep the record.
        if failure.error_code not in DELETED_RUN_ERRORS:
            raise
        _record_file(run_id).unlink(missing_ok=True)


def _owner_is_alive(record: Mapping[str, Any]) -> bool:
    try:
        owner = psutil.Process(record["pid"])
        # Process ids are reused, so the start time has to match too.
        is_same_process = abs(owner.create_time() - record["born"]) < START_TIME_TOLERANCE_SECONDS
        return is_same_process and owner.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _records_folder() -> Path:
    """Return the folder of the records for this machine and this store.

    Machines may share a disk, and a process id can be checked only on its own machine.
    """
    key = origin.digest(f"{platform.node()} {configured_uri()}".encode())
    return paths.real_project() / paths.CHECKPOINTS / f"runs-{key[:16]}"


def _record_file(run_id: str) -> Path:
    return _records_folder() / f"{run_id}.json"
