"""Logging to MLflow. No other package imports MLflow, and this one does so only when it is needed.

Start with `runs.tracked`, which opens a run and gives a `Tracker` to log to it.

    tracker: What a stage can log.
    sender: The background thread that keeps a slow or lost server from holding up a stage.
    server: Checking whether the server answers.
    store: Where the runs are kept.
    origin: The code, data and training that a run came from.
    open_runs: Closing the runs of processes that were killed.
    views: The saved views of the UI, which `python -m stages.tracking [PORT]` serves.
"""

from stages.tracking.open_runs import close_abandoned_runs
from stages.tracking.runs import tracked
from stages.tracking.server import check_server
from stages.tracking.tracker import Tracker, flatten

__all__ = ["Tracker", "check_server", "close_abandoned_runs", "flatten", "tracked"]
