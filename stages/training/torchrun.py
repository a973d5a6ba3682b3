"""Start the running stage again in several worker processes, using torchrun."""

import logging
import os
import sys
from collections.abc import Sequence

from collage.support.cores import usable_cores
from collage.support.errors import CollageError, tell
from collage.training.parallel import backend_cause
from stages.runner import Job, command_name
from stages.support.schema import Distributed
from stages.tracking import check_server, close_abandoned_runs

LAUNCHER_PID = "COLLAGE_LAUNCHER"  # the variable that tells the workers who launched them


def is_worker() -> bool:
    """Return whether torchrun started this process."""
    return "TORCHELASTIC_RUN_ID" in os.environ


def node_number(settings: Distributed) -> int:
    """Return 0 on the node that runs DVC, and the user's COLLAGE_NODE on the others.

    Raises:
        CollageError: If COLLAGE_NODE is not the number of one of the nodes.
    """
    node = os.environ.get("COLLAGE_NODE", "0")
    if not node.isdecimal() or int(node) >= settings.nodes:
        raise CollageError(
            f"COLLAGE_NODE must be below distributed.nodes, which is {settings.nodes}; "
            f"it is {node!r}"
        )
    return int(node)


def launch_workers(
    experiment: str, arguments: Sequence[str], settings: Distributed, node: int
) -> None:
    """Run this node's workers, and wait for them to finish.

    Args:
        experiment: The MLflow experiment in which a failure to connect the nodes is logged.
        arguments: The stage's command-line arguments.
        settings: The `distributed` section of params.yaml.
        node: The number of this node. Only node 0 uses MLflow.

    Raises:
        CollageError: If this is Windows, a worker fails, or the nodes cannot reach each other.
    """
    from torch.distributed import DistError, run
    from torch.distributed.elastic.multiprocessing.api import SignalException
    from torch.distributed.elastic.multiprocessing.errors import ChildFailedError

    if sys.platform == "win32":
        raise CollageError(
            "distributed: several processes need Linux or macOS; on Windows use WSL, or one process"
        )
    is_first_node = node == 0
    command = _own_command(arguments)
    if is_first_node:
        check_server()
    if is_first_node and settings.nodes > 1:
        command_line = " ".join(["python", *command])
        tell(f"Waiting for the other nodes. On node N, run: COLLAGE_NODE=N {command_line}")

    _set_worker_environment(settings)
    logging.disable(logging.ERROR)  # a worker that fails prints the reason itself
    try:
        run.main([*_torchrun_options(settings, node), *command])
    except SignalException as error:
        raise SystemExit(128 + error.sigval) from None  # as a shell reports a signal
    except ChildFailedError as error:
        if is_first_node:
            close_abandoned_runs()
        rank, failure = error.get_first_failure()
        raise CollageError(
            f"process {rank} of the training ended with status {failure.exitcode}"
        ) from None
    except DistError as error:
        # No worker has opened a run yet. Open one, so that MLflow shows the failure.
        job = Job(experiment, arguments, params={}, is_main_process=is_first_node)
        with job.tracked(command_name(arguments)):
            raise CollageError(
                f"distributed.address: the nodes could not connect at {settings.address}: "
                f"{backend_cause(error)}"
            ) from None


def _own_command(arguments: Sequence[str]) -> list[str]:
    """Return what has to follow `python` to run this stage again."""
    spec = sys.modules["__main__"].__spec__  # None unless Python was started with -m
    if spec:
        return ["-m", spec.name, *arguments]
    return [sys.argv[0], *arguments]


def _torchrun_options(settings: Distributed, node: int) -> list[str]:
    sizes = [f"--nnodes={settings.nodes}", f"--nproc-per-node={settings.processes}"]
    if settings.nodes == 1:
        # The address is numeric, because the machine's own name may not resolve.
        rendezvous = [
            "--rdzv-backend=c10d",
            "--rdzv-endpoint=127.0.0.1:0",
            "--local-addr=127.0.0.1",
        ]
    else:
        rendezvous = [
            "--rdzv-backend=static",
            f"--rdzv-endpoint={settings.address}",
            f"--node-rank={node}",
        ]
    return sizes + rendezvous


def _set_worker_environment(settings: Distributed) -> None:
    """Set the variables that the workers inherit, keeping those that the user has set."""
    if settings.nodes == 1:
        loopback = "lo0" if sys.platform == "darwin" else "lo"
        os.environ.setdefault("GLOO_SOCKET_IFNAME", loopback)
    threads = max(usable_cores() // settings.processes, 1)
    os.environ.setdefault("OMP_NUM_THREADS", str(threads))
    os.environ[LAUNCHER_PID] = str(os.getpid())
