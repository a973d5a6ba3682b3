"""Running `collage view` or `collage serve` for a test."""

import http.client
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlsplit

from collage.images.colour import make_profile
from tests.helpers import ROOT
from tests.helpers.formats import terrain

# A name for files and bands, which the page must show as text.
MARKUP_NAME = "<img src=x onerror=alert(1)> & 'co'"
ADOBE_RGB = make_profile(
    grey=False,
    whitepoint=(0.3127, 0.329),
    primaries=(0.64, 0.33, 0.21, 0.71, 0.15, 0.06),
    gamma=2.2,
)


def scene_samples():
    """20 bands of 80 × 60 px, whose last 20 columns have no data."""
    samples = terrain(20, 60, 80, "int16")
    samples[..., 60:] = -9999
    return samples


@contextmanager
def running(folder, *arguments):
    """Start a server in `folder`, yield its process, and check that Ctrl-C stops it cleanly.

    Afterwards, the process's `errors` are what it wrote to standard error.
    """
    with subprocess.Popen(
        [sys.executable, "-m", "collage", *map(str, arguments)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)
        _, process.errors = process.communicate(timeout=30)
        assert "Traceback" not in process.errors


@contextmanager
def viewing(folder, *arguments):
    """Start the viewer in `folder`, and yield its address."""
    with running(folder, "view", *arguments, "--no-browser") as process:
        address, *_ = process.stdout.readline().split()
        yield address


def request(address, path="", method="GET", **headers):
    """Return the response to a request for a path on the server, or else for the address itself."""
    parts = urlsplit(address)
    connection = http.client.HTTPConnection(parts.netloc, timeout=60)
    connection.request(method, path or parts.path, headers=headers)
    return connection.getresponse()
