"""Stages that train. For several processes, such a stage runs itself again under torchrun."""

import ctypes
import logging
import os
import platform
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import psutil
import torch

from collage.support.cores import usable_cores
from collage.support.devices import pick_device
from collage.support.errors import CollageError, tell
from collage.training.parallel import backend_cause, joined
from stages.runner import Job, Stage
from stages.support.schema import Distributed, Params
from stages.tracking import check_server, close_abandoned_runs
from stages.training.checkpoints import code_hash


@dataclass(frozen=True)
class TrainingStage(Stage):
    timed: bool = False

    def start(self, params: Params, arguments: Sequence[str]) -> None:
        # A training that outlived DVC or torchrun would compete with its own rerun.
        if parent := os.environ.get("COLLAGE_LAUNCHER") or (
            "DVC_STAGE" in os.environ and os.getppid()
        ):
            threading.Thread(target=_end_with, args=(int(parent),), daemon=True).start()
        code_hash()  # now, before the files can be edited
        _keep_freed_memory()
        node = _node(params.distributed)
        if "TORCHELASTIC_RUN_ID" in os.environ:
            self.run(params, arguments, _group(params.device), leads=os.environ["RANK"] == "0")
        elif params.distributed.total > 1:
            _torchrun(self, arguments, params.distributed, node)
        else:
            if not self.timed and "OMP_NUM_THREADS" not in os.environ:
                # Threads spin while they wait for each other, so one that loses its core holds up all. Leave room.
                torch.set_num_threads(min(torch.get_num_threads(), max(usable_cores() // 2, 1)))
            super().start(params, arguments)


def training_stage(
    *keys: str, experiment: str = "training", timed: bool = False
) -> Callable[[Callable[..., None]], Stage]:
    """As `stage`, but `main` runs in as many processes as the `distributed` section asks for.

    timed: whether its time is compared with other methods', so that it gets all the cores that they do.
    """
    return lambda main: TrainingStage(keys, experiment, main, timed)


def _keep_freed_memory() -> None:
    """glibc would hand each step's large tensors back to the system, and the next step would fault them in again."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_max, mallopt = -1, -4, ctypes.CDLL(None).mallopt
        mallopt(trim_threshold, 2**31 - 1)
        mallopt(mmap_max, 0)


def _node(settings: Distributed) -> int:
    """0 on the node that runs DVC. On the others the user gives it."""
    node = os.environ.get("COLLAGE_NODE", "0")
    if not (node.isdecimal() and int(node) < settings.nodes):
        raise CollageError(
            f"COLLAGE_NODE must be below distributed.nodes, which is {settings.nodes}; it is {node!r}"
        )
    return int(node)


def _torchrun(stage: Stage, arguments: Sequence[str], settings: Distributed, node: int) -> None:
    from torch.distributed import DistError, run
    from torch.distributed.elastic.multiprocessing.api import SignalException
    from torch.distributed.elastic.multiprocessing.errors import ChildFailedError

    if sys.platform == "win32":
        raise CollageError(
            "distributed: several processes need Linux or macOS; on Windows use WSL, or one process"
        )
    spec = sys.modules["__main__"].__spec__
    command = [*(["-m", spec.name] if spec else sys.argv[:1]), *arguments]
    if node == 0:
        check_server()
    if settings.nodes == 1:
        # By number, since the machine's name need not resolve.
        meeting = ["--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
    else:
        meeting = [
            "--rdzv-backend=static",
            f"--rdzv-endpoint={settings.address}",
            f"--node-rank={node}",
        ]
        if node == 0:
            tell(
                f"Waiting for the other nodes. On node N, run: COLLAGE_NODE=N python {' '.join(command)}"
            )
    os.environ.setdefault("OMP_NUM_THREADS", str(max(usable_cores() // settings.processes, 1)))
    os.environ["COLLAGE_LAUNCHER"] = str(os.getpid())
    # A worker says itself why it failed.
    logging.disable(logging.ERROR)
    try:
        run.main(
            [
                f"--nnodes={settings.nodes}",
                f"--nproc-per-node={settings.processes}",
                *meeting,
                *command,
            ]
        )
    except SignalException as error:
        raise SystemExit(128 + error.sigval) from None
    except ChildFailedError as error:
        if node == 0:
            close_abandoned_runs()
        number, failure = error.get_first_failure()
        raise CollageError(
            f"process {number} of the training ended with status {failure.exitcode}"
        ) from None
    except DistError as error:
        reason = backend_cause(error)
        with Job(stage.experiment, arguments, {}, leads=node == 0).tracked(
            " ".join([stage.name, *arguments])
        ):
            raise CollageError(
                f"distributed.address: the nodes did not meet at {settings.address}: {reason}"
            ) from None


@contextmanager
def _group(device: str) -> Iterator[None]:
    # The device is picked only on entering, so that a missing one is logged as the stage's failure.
    with joined(pick_device(device)):
        yield


def _end_with(parent: int) -> None:
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    os._exit(1)
