"""Dask's part: the workers, and each stage's share of the machine."""

import os
import re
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

_THREADS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_USERS = dict(os.environ)  # Dask changes this process's own, too


def visible_gpus() -> list[str]:
    """As CUDA_VISIBLE_DEVICES would name them."""
    if not shutil.which("nvidia-smi"):
        return []
    import torch

    count, named = torch.cuda.device_count(), os.environ.get("CUDA_VISIBLE_DEVICES")
    return named.split(",")[:count] if named else [str(number) for number in range(count)]


class Workers:
    """They are started, or reached, only once there is something to run."""

    def __init__(
        self, stack: ExitStack, jobs: int | None, scheduler: str | None, gpus: Sequence[str]
    ) -> None:
        self._stack, self._scheduler, self._gpus = stack, scheduler, gpus
        self._jobs = jobs if scheduler else jobs or len(gpus) or usable_cores()
        self._slots: dict[int, Future[int]] = {}

    @cached_property
    def pool(self) -> Pool:
        import cloudpickle

        cloudpickle.register_pickle_by_value(command)
        if self._scheduler:
            return self._stack.enter_context(cluster(self._scheduler, self._jobs))
        return self._stack.enter_context(_tidy_local_cluster(self._jobs or 1))

    def variables(self, slot: int, alone: bool) -> dict[str, str | None]:
        """A stage that runs alone finds the machine as under `dvc repro`."""
        variables = {
            key: _USERS.get(key) for key in ("MALLOC_TRIM_THRESHOLD_", *(_THREADS if alone else ()))
        }
        variables |= {
            key: value for key, value in _USERS.items() if re.match("MLFLOW_|COLLAGE_|DVC_", key)
        }
        if not (alone or self._scheduler):
            variables |= {
                key: _USERS.get(key) or str(max(usable_cores() // (self._jobs or 1), 1))
                for key in _THREADS
            }
            if self._gpus:
                variables["CUDA_VISIBLE_DEVICES"] = self._gpus[slot % len(self._gpus)]
        return variables

    def submit(
        self,
        commands: Sequence[str],
        folder: str,
        variables: Mapping[str, str],
        log: Path,
        alone: bool,
    ) -> Future[int]:
        slot = next((slot for slot, last in self._slots.items() if last.done()), len(self._slots))
        environment = {**variables, **self.variables(slot, alone)}
        self._slots[slot] = self.pool.submit(command.run, commands, folder, environment, str(log))
        return self._slots[slot]


@contextmanager
def _tidy_local_cluster(size: int) -> Iterator[Pool]:
    """It ends only once the stages that it has cut short are gone."""
    supervisors = []
    try:
        with local_cluster(size) as pool:
            try:
                yield pool
            finally:
                for child in psutil.Process().children(recursive=True):
                    with suppress(psutil.Error):
                        supervisors += [child] * (command.SUPERVISOR in child.cmdline())
    finally:
        psutil.wait_procs(supervisors, 2 * command.GRACE_SECONDS)
