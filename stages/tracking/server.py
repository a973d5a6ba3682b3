"""Check whether the tracking store answers. It may be a server that is down or slow."""

import re
import shlex
import threading

from collage.support.errors import CollageError
from stages.tracking import store

CHECK_SECONDS = 5.0
MAX_CAUSE_LENGTH = 200
# MLflow's error has these words whether the database's schema is older or newer than its own.
SCHEMA_MISMATCH_TEXT = "out-of-date database schema"


def check_server() -> None:
    """Make sure that the tracking server answers, if one is in use.

    Raises:
        CollageError: If it refuses the connection or does not answer within `CHECK_SECONDS`.
    """
    if store.is_local():
        return
    problem = connection_problem()
    if not problem:
        return
    if "://" in store.tracking_uri():
        advice = "Start it, or unset MLFLOW_TRACKING_URI to log to mlflow.db"
    else:
        advice = "A server's address begins with http:// or https://"
    raise CollageError(
        f"cannot reach the MLflow server at {store.redacted_uri()}: {problem}. {advice}"
    )


def check_database() -> None:
    """Make sure that the store can be opened, if it is an SQLite file. This imports MLflow.

    Raises:
        CollageError: If the file is damaged, or was written by another version of MLflow.
    """
    if not store.is_local():
        return
    problem = connection_problem()
    if not problem:
        return
    uri = store.redacted_uri()
    if SCHEMA_MISMATCH_TEXT in problem:
        raise CollageError(
            f"{uri} was written by another version of MLflow. If that was an older one, back the "
            f"file up and run: mlflow db upgrade {shlex.quote(uri)}"
        )
    raise CollageError(f"cannot open {uri}: {problem}. If the file is damaged, move it away")


def connection_problem() -> str | None:
    """Return why the store does not answer, or None if it does."""
    store.load_mlflow()
    problem: str | None = f"no answer within {CHECK_SECONDS:g} s"

    def ask() -> None:
        nonlocal problem
        try:
            store.connect().search_experiments(max_results=1)
        except Exception as error:
            problem = root_cause(error)
        else:
            problem = None

    # Only a thread lets us stop waiting for a silent host, or for a database driver's retries.
    thread = threading.Thread(target=ask, daemon=True)
    thread.start()
    thread.join(timeout=None if store.is_local() else CHECK_SECONDS)
    return problem


def root_cause(error: BaseException) -> str:
    """Return the innermost exception's message, such as "Connection refused", on one line."""
    while inner := error.__cause__ or error.__context__:
        error = inner
    message = str(getattr(error, "strerror", None) or error)
    one_line = " ".join(message.split())
    without_passwords = re.sub(r"//[^/\s]*@", "//", one_line)
    return without_passwords[:MAX_CAUSE_LENGTH]
