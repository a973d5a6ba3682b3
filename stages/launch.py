"""Stages that train. For several processes, such a stage runs itself again under torchrun."""

import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from collage.errors import CollageError, tell
from collage.training.parallel import joined, pick_device
from stages.runner import Stage
from stages.schema import Distributed, Params
from stages.tracking import check_server, close_abandoned_runs


class TrainingStage(Stage):
    def start(self, params: Params, arguments: Sequence[str]) -> None:
        if "TORCHELASTIC_RUN_ID" in os.environ:
            self.run(params, arguments, _group(params.device), leads=os.environ["RANK"] == "0")
        elif params.distributed.total > 1:
            _torchrun(f"stages.{self.name}", arguments, params.distributed)
        else:
            super().start(params, arguments)


def training_stage(*keys: str, experiment: str) -> Callable[[Callable[..., None]], Stage]:
    """As `stage`, but `main` runs in as many processes as the `distributed` section asks for."""
    return lambda main: TrainingStage(keys, experiment, main)


def _node_rank(settings: Distributed) -> int:
    """0 on the node that runs DVC. On the others the user gives it."""
    rank = os.environ.get("NODE_RANK", "0") if settings.nodes > 1 else "0"
    if not (rank.isdecimal() and int(rank) < settings.nodes):
        raise CollageError(f"NODE_RANK must be 0 to {settings.nodes - 1}, not {rank!r}")
    return int(rank)


def _torchrun(module: str, arguments: Sequence[str], settings: Distributed) -> None:
    from torch.distributed import DistError, run
    from torch.distributed.elastic.multiprocessing.api import SignalException
    from torch.distributed.elastic.multiprocessing.errors import ChildFailedError

    rank = _node_rank(settings)
    if rank == 0:
        check_server()
    if settings.nodes == 1:
        # Whatever the machine's name resolves to, its processes meet on loopback.
        meeting = ["--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
        os.environ.setdefault("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
    else:
        meeting = ["--rdzv-backend=static", f"--rdzv-endpoint={settings.address}", f"--node-rank={rank}"]
        if rank == 0:
            tell(f"Waiting for the other nodes. On node N, run: NODE_RANK=N python -m {module} {' '.join(arguments)}")
    os.environ.setdefault("OMP_NUM_THREADS", str(max((os.cpu_count() or 1) // settings.processes, 1)))
    # A worker says itself why it failed.
    logging.disable(logging.ERROR)
    try:
        run.main(
            [f"--nnodes={settings.nodes}", f"--nproc-per-node={settings.processes}", *meeting, "-m", module, *arguments]
        )
    except SignalException as error:
        raise SystemExit(128 + error.sigval) from None
    except ChildFailedError as error:
        if rank == 0:
            close_abandoned_runs()
        number, failure = error.get_first_failure()
        raise CollageError(f"process {number} of the training ended with status {failure.exitcode}") from None
    except DistError as error:
        reason = str(error).partition("\n")[0]
        raise CollageError(f"distributed.address: the nodes did not meet at {settings.address}: {reason}") from None


@contextmanager
def _group(device: str) -> Iterator[None]:
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    with joined(pick_device(device)):
        yield


def _end_with(parent: int) -> None:
    """torchrun gives each worker a session of its own, so `kill -9` of the stage would leave them training."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)
