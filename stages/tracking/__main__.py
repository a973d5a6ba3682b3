"""`python -m stages.tracking [PORT]`: serve MLflow's UI, and print a link for each study.

The UI is served to this machine only. If a shared server is in use, only its links are printed.
"""

import os
import socket
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress

import psutil

from collage.support.errors import CollageError, exit_on_error
from stages.tracking import check_server, close_abandoned_runs
from stages.tracking.server import check_database
from stages.tracking.store import connect, redacted_uri, tracking_uri
from stages.tracking.views import save_views

HOST = "127.0.0.1"
DEFAULT_PORT = 5000
MAX_PORT = 65535
STARTUP_POLL_SECONDS = 0.5
REFRESH_SECONDS = 10
SHUTDOWN_SECONDS = 10


def main(arguments: Sequence[str]) -> None:
    """Run the command, whose only argument is the optional port."""
    port = _parse_port(arguments)
    check_server()
    check_database()
    close_abandoned_runs()
    if tracking_uri().startswith("http"):
        _print_links(redacted_uri().rstrip("/"), save_views(connect()))
    else:
        serve(port)


def serve(port: int) -> None:
    """Run MLflow's server until this process is interrupted.

    Raises:
        CollageError: If the port cannot be used, or the server stops by itself.
    """
    _check_port_is_free(port)
    links = save_views(connect())
    server = _start_server(port)
    try:
        # Print the links only once they work.
        while not _ends_within(server, STARTUP_POLL_SECONDS):
            if _answers(port):
                _print_links(f"http://{HOST}:{port}", links)
                break
        while not _ends_within(server, REFRESH_SECONDS):
            save_views(connect())  # so that the views include the params of new runs
        raise CollageError("MLflow's server has stopped")
    finally:
        _stop_server(server)


def _parse_port(arguments: Sequence[str]) -> int:
    match arguments:
        case []:
            return DEFAULT_PORT
        case [port] if port.isdecimal() and 1 <= int(port) <= MAX_PORT:
            return int(port)
        case _:
            raise CollageError("usage: python -m stages.tracking [PORT]")


def _print_links(address: str, links: Mapping[str, str]) -> None:
    for study, link in links.items():
        print(f"{study:12} {address}{link}", flush=True)


def _check_port_is_free(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise CollageError(f"cannot listen on port {port}: {reason}") from error


def _start_server(port: int) -> psutil.Popen:
    defaults = {
        # The job runner only serves features for language models, and takes gigabytes of memory.
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
        # Warnings from the server's libraries would bury the links.
        "PYTHONWARNINGS": "ignore",
    }
    options = [
        f"--backend-store-uri={tracking_uri()}",
        f"--host={HOST}",
        f"--port={port}",
        "--workers=1",
        "--uvicorn-opts=--log-level=warning",
    ]
    command = [sys.executable, "-m", "mlflow", "server", *options]
    return psutil.Popen(command, env={**defaults, **os.environ})


def _answers(port: int) -> bool:
    with suppress(OSError), socket.create_connection((HOST, port), timeout=1) as connection:
        connection.sendall(f"GET /health HTTP/1.0\r\nHost: {HOST}\r\n\r\n".encode())
        return bool(connection.recv(1))
    return False


def _ends_within(server: psutil.Popen, seconds: float) -> bool:
    """Wait up to `seconds` for the server to exit, and return whether it has."""
    with suppress(psutil.TimeoutExpired, subprocess.TimeoutExpired):
        server.wait(seconds)
    return not server.is_running()


def _stop_server(server: psutil.Popen) -> None:
    with suppress(psutil.NoSuchProcess):
        processes = [server, *server.children(recursive=True)]
        for process in processes:
            process.terminate()
        psutil.wait_procs(processes, SHUTDOWN_SECONDS)


if __name__ == "__main__":
    with exit_on_error():
        main(sys.argv[1:])
