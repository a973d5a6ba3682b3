"""Run a stage's commands on a worker, so that they never outlive the worker or the whole run.

    Dask worker (`run`) --pipe--> supervisor (this file as a script) --> the stage's commands

Nothing is ever written to the pipe. It closes when the worker dies or its task is cancelled, and
the supervisor then stops the commands.

This file imports nothing from the project, because a cluster's workers may have been started
outside the project's folder.
"""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

SUPERVISOR = str(Path(__file__).resolve())
GRACE_SECONDS = 15  # for a stage to close its MLflow run and remove its temporary files
POLL_SECONDS = 0.05


def run(commands: Sequence[str], folder: str, variables: Mapping[str, str | None], log: str) -> int:
    """Run shell commands in order, stopping at the first that fails. This is a Dask task.

    Args:
        commands: The commands of one stage.
        folder: Their working directory.
        variables: Changes to the worker's environment. None removes a variable.
        log: The file to which their output is appended.

    Returns:
        The exit status, which is 0 if all the commands succeeded.
    """
    # Leaving the block closes the pipe, and then waits for the supervisor.
    with (
        Path(log).open("ab") as output,
        subprocess.Popen(
            [sys.executable, "-P", SUPERVISOR, *commands],  # -P keeps this folder off sys.path
            cwd=folder,
            env=_environment(variables),
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            start_new_session=True,
        ) as supervisor,
    ):
        while supervisor.poll() is None and not _task_is_cancelled():
            time.sleep(POLL_SECONDS)
    return supervisor.returncode


def _environment(changes: Mapping[str, str | None]) -> dict[str, str]:
    # Stages call `python`, which has to be the worker's own.
    python_folder = str(Path(sys.executable).parent)
    path = os.pathsep.join([python_folder, os.environ.get("PATH", "")])
    merged = {**os.environ, "PATH": path, **changes}
    return {name: value for name, value in merged.items() if value is not None}


def _task_is_cancelled() -> bool:
    """Return whether the client has cancelled the current task, or has disconnected.

    Dask only marks such a task and cannot stop it, so the task has to check for itself.
    """
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    return bool(task.state == "cancelled")


def _supervise(commands: Sequence[str]) -> int:
    """Run the commands for as long as the pipe is open, and return their exit status."""
    # The read returns, and the thread ends, when the pipe closes.
    pipe_watcher = threading.Thread(target=os.read, args=(sys.stdin.fileno(), 1), daemon=True)
    pipe_watcher.start()
    shell = None if os.name == "nt" else os.environ.get("SHELL")  # the shell that DVC would use

    for command in commands:
        child = subprocess.Popen(command, shell=True, executable=shell, stdin=subprocess.DEVNULL)
        while child.poll() is None:
            pipe_watcher.join(POLL_SECONDS)
            if not pipe_watcher.is_alive():
                _stop_children()
                return 1
        if child.returncode < 0:
            signal_number = -child.returncode
            return 128 + signal_number  # as a shell reports a signal
        if child.returncode > 0:
            return child.returncode
    return 0


def _stop_children() -> None:
    """Ask all descendants of this process to end, and kill those that do not."""
    alive = psutil.Process().children(recursive=True)
    for stop in (psutil.Process.terminate, psutil.Process.kill):
        for child in alive:
            with suppress(psutil.NoSuchProcess):
                stop(child)
        _, alive = psutil.wait_procs(alive, GRACE_SECONDS)


if __name__ == "__main__":
    sys.exit(_supervise(sys.argv[1:]))
