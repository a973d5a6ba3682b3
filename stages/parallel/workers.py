"""Hand stages to Dask workers, and give each stage its share of the cores and GPUs."""

import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property
from pathlib import Path

import psutil

from collage.cli.cluster import Pool, cluster, local_cluster
from collage.support.cores import usable_cores
from stages.parallel import command

THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
FORWARDED_PREFIXES = ("MLFLOW_", "COLLAGE_", "DVC_")  # of the variables that every stage gets


def visible_gpus() -> list[str]:
    """Return this machine's GPUs, by the names that CUDA_VISIBLE_DEVICES would use for them."""
    if not shutil.which("nvidia-smi"):
        return []
    import torch

    count = torch.cuda.device_count()
    chosen = os.environ.get("CUDA_VISIBLE_DEVICES")
    if chosen:
        return chosen.split(",")[:count]
    return [str(number) for number in range(count)]


class Workers:
    """Dask workers, which are started or contacted only once there is a stage to run.

    Args:
        stack: Closing it shuts the local workers down, or disconnects from the cluster.
        jobs: How many stages run at once. None means one for each of the cluster's workers, or
            else for each GPU, or else for each core.
        scheduler: The address of a cluster, or None to start workers on this machine.
        gpus: The GPUs to share out among the stages on this machine.
    """

    def __init__(
        self, stack: ExitStack, jobs: int | None, scheduler: str | None, gpus: Sequence[str]
    ) -> None:
        self._stack = stack
        self._jobs = jobs
        self._scheduler = scheduler
        self._gpus = gpus
        self._local_jobs = jobs or len(gpus) or usable_cores()
        # Dask changes the environment when it starts workers, even that of this process.
        self._user_environment = dict(os.environ)
        # Stages that run at once have different slots, and the slot decides the GPU.
        self._last_task_in_slot: dict[int, Future[int]] = {}

    @cached_property
    def pool(self) -> Pool:
        """The pool of workers. Its first use starts them, or connects to them."""
        import cloudpickle

        # Send the module's code along with each task, since a worker may be unable to import it.
        cloudpickle.register_pickle_by_value(command)
        if self._scheduler:
            return self._stack.enter_context(cluster(self._scheduler, self._jobs))
        return self._stack.enter_context(_local_cluster_that_waits_for_stages(self._local_jobs))

    def submit(
        self,
        commands: Sequence[str],
        folder: str,
        variables: Mapping[str, str],
        log: Path,
        alone: bool,
    ) -> Future[int]:
        """Run a stage on a worker.

        Args:
            commands: The stage's shell commands.
            folder: Their working directory.
            variables: Environment variables to set for them.
            log: The file to which their output is appended.
            alone: Whether no other stage runs meanwhile, so that this one gets the whole machine.

        Returns:
            The future exit status.
        """
        slot = self._free_slot()
        environment = {**variables, **self._environment_for(slot, alone)}
        task = self.pool.submit(command.run, commands, folder, environment, str(log))
        self._last_task_in_slot[slot] = task
        return task

    def _free_slot(self) -> int:
        """Return the first slot whose task has ended, or a new slot if all are busy."""
        for slot, task in self._last_task_in_slot.items():
            if task.done():
                return slot
        return len(self._last_task_in_slot)

    def _environment_for(self, slot: int, alone: bool) -> dict[str, str | None]:
        """Return the changes to a worker's environment for one stage. None removes a variable."""
        user = self._user_environment
        changes: dict[str, str | None] = {
            name: value for name, value in user.items() if name.startswith(FORWARDED_PREFIXES)
        }
        changes["MALLOC_TRIM_THRESHOLD_"] = user.get("MALLOC_TRIM_THRESHOLD_")  # undo Dask's value

        if alone:
            # Undo Dask's thread limits, so that the stage runs as it would under `dvc repro`.
            for name in THREAD_VARIABLES:
                changes[name] = user.get(name)
        elif not self._scheduler:
            threads = max(usable_cores() // self._local_jobs, 1)
            for name in THREAD_VARIABLES:
                changes[name] = user.get(name) or str(threads)
            if self._gpus:
                changes["CUDA_VISIBLE_DEVICES"] = self._gpus[slot % len(self._gpus)]
        return changes


@contextmanager
def _local_cluster_that_waits_for_stages(size: int) -> Iterator[Pool]:
    """Start local workers. After shutting them down, wait for any interrupted stages to end."""
    supervisors = []
    try:
        with local_cluster(size) as pool:
            try:
                yield pool
            finally:
                # Find the supervisors now. Once the workers have exited, they are no longer
                # descendants of this process, and could not be found.
                supervisors = _running_supervisors()
    finally:
        # A supervisor waits once after asking its stage to end, and once after killing it.
        psutil.wait_procs(supervisors, 2 * command.GRACE_SECONDS)


def _running_supervisors() -> list[psutil.Process]:
    supervisors = []
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if command.SUPERVISOR in child.cmdline():
                supervisors.append(child)
    return supervisors
