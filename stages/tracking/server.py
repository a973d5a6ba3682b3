"""Reaching the tracking store, which may be a server that is down, slow, or gone for a while."""

import importlib
import logging
import re
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

from collage.support.errors import CollageError, tell
from stages.tracking.store import connect, is_local, shown_uri, tracking_uri

if TYPE_CHECKING:
    from mlflow import MlflowClient

CHECK_SECONDS = 5.0
PATIENCE_SECONDS = 10.0  # with a server that has gone, at the start and the end of a run
RETRY_SECONDS = 1.0

Call = Callable[["MlflowClient"], object]


def _connector() -> Callable[[], "MlflowClient"]:
    """Imports MLflow, which takes seconds, before anything waits for the server."""
    importlib.import_module("mlflow")
    for noisy in ("mlflow", "alembic", "urllib3"):
        logging.getLogger(noisy).setLevel(logging.ERROR)
    return connect


def _cause(error: BaseException) -> str:
    """The innermost exception's words, such as "Connection refused"."""
    while inner := error.__cause__ or error.__context__:
        error = inner
    text = " ".join(str(getattr(error, "strerror", None) or error).split())
    return re.sub(r"//[^/\s]*@", "//", text)[:200]


def _fault() -> str | None:
    """Why the store does not answer, or None if it does."""
    client, faults = _connector(), list[str | None]()

    def ask() -> None:
        try:
            client().search_experiments(max_results=1)
            faults.append(None)
        except Exception as error:
            faults.append(_cause(error))

    # In a thread, since neither a silent host nor a database driver's retries can be cut short otherwise.
    (thread := threading.Thread(target=ask, daemon=True)).start()
    thread.join(None if is_local() else CHECK_SECONDS)
    return faults[0] if faults else f"no answer within {CHECK_SECONDS:g} s"


def check_server() -> None:
    if not is_local() and (fault := _fault()):
        advice = "Start it, or unset MLFLOW_TRACKING_URI to log to mlflow.db"
        if "://" not in tracking_uri():
            advice = "A server's address begins with http:// or https://"
        raise CollageError(f"cannot reach the MLflow server at {shown_uri()}: {fault}. {advice}")


class Courier:
    """Makes calls in order, in the background. While the server is away it keeps them, and tries again."""

    def __init__(self) -> None:
        self._client = _connector()
        self._calls: deque[Call] = deque()
        self._change, self._closed = threading.Condition(), False
        threading.Thread(target=self._work, daemon=True).start()

    def send(self, call: Call) -> None:
        with self._change:
            self._calls.append(call)
            self._change.notify_all()

    def wait(self) -> int:
        """Until all calls are made, or none has been for a while. Returns how many are left."""
        with self._change:
            # Making a new local store can take long, but it cannot hang.
            while self._calls and self._change.wait(PATIENCE_SECONDS * (12 if is_local() else 1)):
                pass
            return len(self._calls)

    def close(self) -> int:
        """As `wait`; the calls that are left are never made."""
        left = self.wait()
        with self._change:
            self._closed = True
            self._change.notify_all()
        return left

    def _work(self) -> None:
        while True:
            with self._change:
                self._change.wait_for(lambda: self._calls or self._closed)
                if self._closed:
                    return
            self._make(self._calls[0])
            with self._change:
                self._calls.popleft()
                self._change.notify_all()

    def _make(self, call: Call) -> None:
        away, refused = False, False
        while not self._closed:
            try:
                call(self._client())
            except Exception as error:
                fault = _fault()
                # A server that answers but refuses the call twice will not take it.
                if (refused and not fault) or (fault and is_local()):
                    tell(f"warning: MLflow did not take an entry: {_cause(error)}")
                    return
                if fault and not away:
                    tell(
                        f"warning: lost the MLflow server at {shown_uri()}: {fault}. The work goes on"
                    )
                away, refused = away or bool(fault), not fault
                time.sleep(RETRY_SECONDS)
            else:
                if away:
                    tell("The MLflow server is back, and gets what it missed")
                return
