"""Serve the UI of the project's store, on this machine only."""

import os
import sys

from collage.errors import CollageError, exit_on_error
from stages.tracking import close_abandoned_runs
from stages.tracking.server import shown_uri, tracking_uri

with exit_on_error():
    close_abandoned_runs()
    if tracking_uri().startswith("http"):
        raise CollageError(f"MLFLOW_TRACKING_URI names a server, which has its own UI: open {shown_uri()}")
    port = sys.argv[1] if sys.argv[1:] else "5000"
    options = ["--backend-store-uri", tracking_uri(), "--host", "127.0.0.1", "--port", port, "--workers", "1"]
    # The job runner serves features for language models, and costs gigabytes.
    os.environ.setdefault("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    os.execv(sys.executable, [sys.executable, "-m", "mlflow", "server", *options])
