"""Serve the UI of the project's store, on this machine only, and print a link for each study."""

import os
import socket
import subprocess
import sys
from contextlib import suppress

import psutil

from collage.support.errors import CollageError, exit_on_error
from stages.tracking import check_server, close_abandoned_runs
from stages.tracking.store import connect, shown_uri, tracking_uri
from stages.tracking.views import save_views

REFRESH_SECONDS = 10


def show(address: str, links: dict[str, str]) -> None:
    print("\n".join(f"{study:12} {address}{link}" for study, link in links.items()), flush=True)


def answers(port: int) -> bool:
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1) as connection:
        connection.sendall(b"GET /health HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n")
        return bool(connection.recv(1))
    return False


def serve(port: int) -> None:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        raise CollageError(
            f"cannot listen on port {port}: {os.strerror(error.errno or 0)}"
        ) from error
    links = save_views(connect())
    options = [
        "--backend-store-uri",
        tracking_uri(),
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
        "--workers",
        "1",
    ]
    # The job runner serves features for language models, and costs gigabytes.
    os.environ.setdefault("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    os.environ.setdefault(
        "PYTHONWARNINGS", "ignore"
    )  # of its own libraries, which would bury the links
    server = psutil.Popen(
        [sys.executable, "-m", "mlflow", "server", *options, "--uvicorn-opts=--log-level=warning"]
    )

    def ended(seconds: float) -> bool:
        with suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
            server.wait(seconds)
        return not server.is_running()

    try:
        while not (ended(0.5) or answers(port)):
            pass
        if server.is_running():
            show(f"http://127.0.0.1:{port}", links)
        while not ended(REFRESH_SECONDS):
            save_views(connect())  # so that the links show the params of runs made meanwhile
        raise CollageError("MLflow's server has stopped")
    finally:
        with suppress(psutil.NoSuchProcess):
            for process in (processes := [server, *server.children(recursive=True)]):
                process.terminate()
            psutil.wait_procs(processes, 10)


def main(port: str = "5000", *rest: str) -> None:
    if rest or not (port.isdecimal() and 0 < int(port) < 2**16):
        raise CollageError("usage: python -m stages.tracking [PORT]")
    check_server()
    close_abandoned_runs()
    if tracking_uri().startswith("http"):
        show(shown_uri().rstrip("/"), save_views(connect()))
    else:
        serve(int(port))


if __name__ == "__main__":
    with exit_on_error():
        main(*sys.argv[1:])
