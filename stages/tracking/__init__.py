"""MLflow. Only this package imports it; `python -m stages.tracking [PORT]` serves its UI."""

from stages.tracking.runs import Tracker, close_abandoned_runs, flatten, tracked
from stages.tracking.server import check_server

__all__ = ["Tracker", "check_server", "close_abandoned_runs", "flatten", "tracked"]
