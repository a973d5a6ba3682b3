"""Running `collage view` for a test."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

from tests.helpers import ROOT

# A name for files and bands, which the page must show as text.
MARKUP_NAME = "<img src=x onerror=alert(1)> & 'co'"


@contextmanager
def viewing(folder, *arguments):
    """Start the viewer in `folder`, yield its address, and check that Ctrl-C stops it cleanly."""
    with subprocess.Popen(
        [sys.executable, "-m", "collage", "view", *arguments, "--no-browser"],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            address, *_ = process.stdout.readline().split()
            yield address
        finally:
            process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=30)
        assert "Traceback" not in errors
