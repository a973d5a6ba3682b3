"""Running a stage's commands on a worker, such that they never outlive it or the run.

The worker starts this file as a supervisor, which stops the commands once the pipe from the worker closes.
It imports nothing of the project, since a cluster's workers need not have been started in it.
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
GRACE_SECONDS = 15  # for a stage to close its run and remove its scratch files


def _is_wanted() -> bool:
    """Dask cannot stop a task that runs, but marks one whose client has cancelled it or gone."""
    from distributed import get_worker

    worker = get_worker()
    return bool(worker.state.tasks[worker.get_current_task()].state != "cancelled")


def run(commands: Sequence[str], folder: str, variables: Mapping[str, str | None], log: str) -> int:
    """The exit status. variables: laid over the worker's own, where None removes one."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    environment = {
        key: value
        for key, value in {**os.environ, "PATH": path, **variables}.items()
        if value is not None
    }
    with (
        Path(log).open("ab") as output,
        subprocess.Popen(
            [sys.executable, "-P", SUPERVISOR, *commands],
            cwd=folder,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            start_new_session=True,
        ) as supervisor,
    ):
        while supervisor.poll() is None and _is_wanted():
            time.sleep(0.05)
    return supervisor.returncode


def _stop_children() -> None:
    children = psutil.Process().children(recursive=True)
    for stop in (psutil.Process.terminate, psutil.Process.kill):
        for child in children:
            with suppress(psutil.NoSuchProcess):
                stop(child)
        children = psutil.wait_procs(children, GRACE_SECONDS)[1]


def _supervise(commands: Sequence[str]) -> int:
    (pipe := threading.Thread(target=os.read, args=(0, 1), daemon=True)).start()
    shell = os.environ.get("SHELL") if os.name != "nt" else None  # DVC's choice
    for command in commands:
        child = subprocess.Popen(command, shell=True, executable=shell, stdin=subprocess.DEVNULL)
        while child.poll() is None:
            pipe.join(0.05)
            if not pipe.is_alive():
                _stop_children()
                return 1
        if child.returncode:
            return child.returncode if child.returncode > 0 else 128 - child.returncode
    return 0


if __name__ == "__main__":
    sys.exit(_supervise(sys.argv[1:]))
