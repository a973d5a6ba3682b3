"""Make calls to MLflow in the background, so that a slow or lost server does not stop a stage."""

import threading
import time
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

from collage.support.errors import tell
from stages.tracking import store
from stages.tracking.server import connection_problem, root_cause

if TYPE_CHECKING:
    from mlflow import MlflowClient

RETRY_SECONDS = 1.0
# How long `wait` waits for the next call to complete. Creating a local store can be slow, but
# unlike a server it cannot hang.
SERVER_TIMEOUT_SECONDS = 10.0
LOCAL_TIMEOUT_SECONDS = 120.0

Call = Callable[["MlflowClient"], object]


class Sender:
    """A queue of calls that a thread makes in order. It retries while the server is unreachable."""

    def __init__(self) -> None:
        store.load_mlflow()
        self._calls: deque[Call] = deque()
        self._closed = False
        self._changed = threading.Condition()  # guards the two fields above
        threading.Thread(target=self._work, daemon=True).start()

    def send(self, call: Call) -> None:
        """Queue a function, which will be called with an MLflow client."""
        with self._changed:
            self._calls.append(call)
            self._changed.notify_all()

    def wait(self) -> int:
        """Wait until the queue is empty or has stalled, and return how many calls are left."""
        timeout = LOCAL_TIMEOUT_SECONDS if store.is_local() else SERVER_TIMEOUT_SECONDS
        with self._changed:
            while self._calls:
                made_progress = self._changed.wait(timeout)
                if not made_progress:
                    break
            return len(self._calls)

    def close(self) -> int:
        """Wait as `wait` does, stop the thread, and return how many calls were dropped."""
        dropped = self.wait()
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        return dropped

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._calls or self._closed)
                if self._closed:
                    return
                call = self._calls[0]
            # The call stays in the queue until it is done, so that `wait` waits for it too.
            self._call_with_retries(call)
            with self._changed:
                self._calls.popleft()
                self._changed.notify_all()

    def _call_with_retries(self, call: Call) -> None:
        """Repeat a call until it succeeds, the store rejects it, or the sender is closed.

        A call that fails although the store answers gets one more attempt, because the server may
        have come back between the failure and the check.
        """
        was_unreachable = False
        was_refused = False
        while not self._closed:
            try:
                call(store.connect())
            except Exception as error:
                problem = connection_problem()
                if _should_give_up(problem, was_refused):
                    tell(f"warning: MLflow did not accept an entry: {root_cause(error)}")
                    return
                if problem and not was_unreachable:
                    was_unreachable = True
                    tell(
                        f"warning: lost the MLflow server at {store.redacted_uri()}: {problem}. "
                        "The stage continues."
                    )
                was_refused = not problem
                time.sleep(RETRY_SECONDS)
            else:
                if was_unreachable:
                    tell("The MLflow server is back. Sending the entries that it missed.")
                return


def _should_give_up(problem: str | None, was_refused: bool) -> bool:
    """Return whether to give up on a call that has just failed.

    Args:
        problem: Why the store does not answer, or None if it does.
        was_refused: Whether the previous attempt failed too, although the store answered.
    """
    if problem:
        return store.is_local()  # a server may come back, but a broken file will not
    return was_refused
