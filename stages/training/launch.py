"""The `@training_stage` decorator, for stages that may train in several processes.

If params.yaml asks for several processes, the stage starts itself again under torchrun. A process
is therefore one of three things: the only process, the launcher, or one of the launcher's workers.
"""

import ctypes
import os
import platform
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import psutil
import torch

from collage.support.cores import usable_cores
from collage.support.devices import pick_device
from collage.training.parallel import joined
from stages.runner import Stage
from stages.support.schema import Params
from stages.training import torchrun
from stages.training.checkpoints import code_hash

PARENT_POLL_SECONDS = 0.2

# Options of glibc's mallopt, from <malloc.h>.
M_TRIM_THRESHOLD = -1
M_MMAP_MAX = -4
C_INT_MAX = 2**31 - 1


@dataclass(frozen=True)
class TrainingStage(Stage):
    """A stage that trains. Use `training_stage` to make one."""

    timed: bool = False

    def declared_keys(self, arguments: Sequence[str]) -> list[str]:
        """Add `precision`, which every training reads from its job."""
        keys = [*super().declared_keys(arguments), "precision"]
        return list(dict.fromkeys(keys))  # in the same order, without duplicates

    def start(self, params: Params, arguments: Sequence[str]) -> None:
        """Train in this process, or launch the workers that do."""
        _exit_with_parent()
        code_hash()  # computed and cached now, before the files can be edited
        _keep_freed_memory()
        node = torchrun.node_number(params.distributed)

        if torchrun.is_worker():
            is_first = os.environ["RANK"] == "0"
            self.run(params, arguments, _process_group(params.device), is_main_process=is_first)
        elif params.distributed.total > 1:
            torchrun.launch_workers(self.experiment, arguments, params.distributed, node)
        else:
            if not self.timed:
                _leave_half_the_cores_free()
            super().start(params, arguments)


def training_stage(
    *keys: str, experiment: str = "training", timed: bool = False
) -> Callable[[Callable[..., None]], Stage]:
    """Turn a function into a stage that runs in as many processes as `distributed` asks for.

    Args:
        *keys: The params whose values the function gets, as for `stages.runner.stage`.
        experiment: The MLflow experiment that the stage logs to.
        timed: Whether the report compares the stage's time with those of other methods. If so, it
            uses all the cores, as they do. Otherwise a training in one process uses half of them.

    Returns:
        A decorator. Call the decorated function without arguments to run the stage.
    """
    return lambda main: TrainingStage(keys, experiment, main, timed)


@contextmanager
def _process_group(device: str) -> Iterator[None]:
    # The device is picked only on entering, so that a missing one is logged as the stage's failure.
    with joined(pick_device(device)):
        yield


def _leave_half_the_cores_free() -> None:
    """Limit torch's threads to half the cores, unless the user has chosen their number.

    The threads busy-wait for each other. If they filled every core, any other program would take
    a core from one of them, and so stall them all.
    """
    if "OMP_NUM_THREADS" not in os.environ:
        half = max(usable_cores() // 2, 1)
        torch.set_num_threads(min(torch.get_num_threads(), half))


def _keep_freed_memory() -> None:
    """Stop glibc from returning large tensors to the system after each step.

    The next step would have to fault the same memory in again.
    """
    library, _ = platform.libc_ver()
    if library == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(M_TRIM_THRESHOLD, C_INT_MAX)  # do not shrink the heap
        libc.mallopt(M_MMAP_MAX, 0)  # allocate large blocks on the heap too, not with mmap


def _exit_with_parent() -> None:
    """End this process when the launcher or DVC ends, so that it cannot compete with its rerun."""
    if os.environ.get(torchrun.LAUNCHER_PID):
        parent_pid = int(os.environ[torchrun.LAUNCHER_PID])
    elif "DVC_STAGE" in os.environ:
        parent_pid = os.getppid()
    else:
        return
    if parent_pid:  # 0 means that the parent is outside this container, and cannot be watched
        threading.Thread(target=_exit_after, args=(parent_pid,), daemon=True).start()


def _exit_after(pid: int) -> None:
    """Wait for another process to end, and then end this one at once."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(PARENT_POLL_SECONDS)
    os._exit(1)
