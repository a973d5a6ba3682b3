"""Open and close a run in MLflow."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from collage.support.errors import CollageError, tell
from stages.tracking import origin
from stages.tracking.open_runs import close_abandoned_runs_with, close_run, record_run
from stages.tracking.sender import Sender
from stages.tracking.server import check_database
from stages.tracking.store import experiment_id, redacted_uri
from stages.tracking.tracker import Tracker

if TYPE_CHECKING:
    from mlflow import MlflowClient


@contextmanager
def tracked(experiment: str, name: str, params: Mapping[str, Any]) -> Iterator[Tracker]:
    """Open a run for the duration of a `with` block.

    If the block raises, the run ends as failed, with the reason in its tag `error`. Trouble with
    the server never raises, and delays the block only briefly.

    Args:
        experiment: The name of the experiment, which is created if needed.
        name: The name of the run. That of the study or DVC experiment is added in brackets.
        params: The run's params, which may be nested.

    Yields:
        The tracker with which to log to the run.

    Raises:
        CollageError: Before the block starts, if the store is a file that cannot be opened.
    """
    check_database()
    sender = Sender()
    tracker = Tracker(sender)
    tags = origin.source_tags()
    group = tags.get("COLLAGE_STUDY") or tags.get("DVC_EXP_NAME")
    run_name = f"{name} ({group})" if group else name

    def create_run(client: "MlflowClient") -> None:
        run = client.create_run(experiment_id(client, experiment), tags=tags, run_name=run_name)
        tracker.run_id = run.info.run_id
        # The real outcome replaces this below, unless the process is killed first.
        record_run(tracker.run_id, "the process was killed")

    sender.send(close_abandoned_runs_with)
    sender.send(create_run)
    tracker.params(params)

    error = None
    try:
        sender.wait()  # so that creating the run does not slow down what the block is timing
        yield tracker
    except BaseException as raised:
        error = _describe(raised)
        raise
    finally:
        if tracker.run_id:
            # If the server cannot be reached, a later process closes the run with this outcome.
            with suppress(CollageError):
                record_run(tracker.run_id, error)
        tracker.send(partial(close_run, error))
        dropped = sender.close()
        if dropped:
            tell(
                f"warning: {dropped} entries did not reach MLflow at {redacted_uri()}. "
                "The stage's own files are not affected."
            )


def _describe(error: BaseException) -> str:
    if not isinstance(error, Exception):
        return "interrupted"  # by Ctrl-C or a signal
    return str(error) or type(error).__name__
