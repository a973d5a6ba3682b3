"""Running independent jobs in parallel, in local processes or on a Dask cluster.

`processes`, `cluster` and `local_cluster` each provide a `Pool`, so callers treat them alike.
"""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, Protocol

from collage.support.errors import CollageError

CONNECT_SECONDS = 15
# By default, Dask profiles and checks itself up to 100 times a second, for a dashboard that local
# workers do not have. That takes processor time from the jobs.
QUIET_DASK = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
}


class Pool(Protocol):
    """Workers that run jobs. If one dies, its job ends with a `CollageError` and the rest go on."""

    @property
    def size(self) -> int:
        """The number of jobs that the caller should keep running at once."""

    def submit(self, job: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Start `job(*arguments)` in a worker, and return its future result."""


@contextmanager
def processes(size: int) -> Iterator[Pool]:
    """Provide a pool of `size` local processes. Leaving the block stops any unfinished jobs."""
    pool = _ProcessPool(size)
    try:
        yield pool
    finally:
        pool.close()


@contextmanager
def cluster(address: str, size: int | None = None) -> Iterator[Pool]:
    """Provide a pool on a running Dask cluster, whose workers must share this machine's disk.

    Args:
        address: The address of the Dask scheduler.
        size: The most jobs to run at once. The default is the number of the workers' threads.

    Raises:
        CollageError: If Dask is not installed, or no scheduler answers.
    """
    distributed = _import_dask()
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise CollageError(f"there is no Dask scheduler at {address}") from error
    with client:
        yield _DaskPool(client, size)


@contextmanager
def local_cluster(size: int) -> Iterator[Pool]:
    """Provide a pool of `size` new Dask workers, which listen only on the loopback interface.

    Raises:
        CollageError: If Dask is not installed.
    """
    distributed = _import_dask()
    import dask

    with (
        dask.config.set(QUIET_DASK),
        _start_local_workers(distributed, size) as workers,
        distributed.Client(workers, set_as_default=False) as client,
    ):
        yield _DaskPool(client, size)


def _start_local_workers(distributed: Any, size: int) -> Any:
    """Return a new `LocalCluster`, given the module `distributed`."""
    # Ctrl-C is for this process to handle. The workers inherit the setting that ignores it.
    previous_handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        return distributed.LocalCluster(
            n_workers=size,
            threads_per_worker=1,
            memory_limit=None,
            silence_logs=logging.CRITICAL,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        )
    finally:
        signal.signal(signal.SIGINT, previous_handler)


class _ProcessPool:
    """A `Pool` of local processes, which are started as they are needed.

    Each worker has its own executor, because a process that dies fails all jobs of its executor.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self._latest_jobs: dict[ProcessPoolExecutor, Future[Any]] = {}

    def submit(self, job: Callable[..., Any], *arguments: Any) -> Future[Any]:
        idle_workers = [worker for worker, latest in self._latest_jobs.items() if latest.done()]
        for worker in idle_workers:
            try:
                return self._submit_to(worker, job, arguments)
            except BrokenProcessPool:
                del self._latest_jobs[worker]
        context = multiprocessing.get_context("spawn")
        new_worker = ProcessPoolExecutor(1, context, initializer=_set_up_worker)
        return self._submit_to(new_worker, job, arguments)

    def close(self) -> None:
        for worker, latest in self._latest_jobs.items():
            if not latest.done():
                # Before Python 3.14, an executor has no public way to stop a running job.
                for process in list((worker._processes or {}).values()):
                    process.terminate()
            worker.shutdown()

    def _submit_to(
        self, worker: ProcessPoolExecutor, job: Callable[..., Any], arguments: tuple[Any, ...]
    ) -> Future[Any]:
        submitted = worker.submit(_run_in_worker, job, *arguments)
        future = _reporting_deaths(submitted, (BrokenProcessPool,))
        self._latest_jobs[worker] = future
        return future


class _DaskPool:
    def __init__(self, client: Any, size: int | None) -> None:
        self._client = client
        self._size = size
        self._running: set[Any] = set()  # Dask cancels a job once nothing refers to its future.

    @property
    def size(self) -> int:
        if self._size:
            return self._size
        # A cluster may still be growing, so its threads are counted anew each time.
        return max(sum(self._client.nthreads().values()), 1)

    def submit(self, job: Callable[..., Any], *arguments: Any) -> Future[Any]:
        import asyncio

        from distributed import KilledWorker
        from distributed.comm import CommClosedError

        submitted = self._client.submit(job, *arguments, pure=False)
        self._running.add(submitted)
        death_errors = (KilledWorker, CommClosedError, CancelledError, asyncio.CancelledError)
        future = _reporting_deaths(submitted, death_errors)
        future.add_done_callback(lambda _: self._running.discard(submitted))
        return future


def _import_dask() -> Any:
    try:
        import distributed
    except ImportError as error:
        raise CollageError("this needs Dask, which comes with neural-collages[dask]") from error
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    return distributed


def _reporting_deaths(submitted: Any, death_errors: tuple[type[BaseException], ...]) -> Future[Any]:
    """Return a future with the outcome of `submitted`, but a `CollageError` for a dead worker."""
    future: Future[Any] = Future()

    def copy_outcome(done: Any) -> None:
        try:
            future.set_result(done.result())
        except death_errors:
            future.set_exception(CollageError("its worker died"))
        except BaseException as error:
            future.set_exception(error)

    submitted.add_done_callback(copy_outcome)
    return future


# The rest of this file runs in the worker processes of a `_ProcessPool`.

_job_is_running = threading.Lock()


class _Terminated(BaseException):
    """Unwinds a running job, so that it removes its scratch files."""


def _set_up_worker() -> None:
    """Leave Ctrl-C to the parent, and make sure that this worker never outlives it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, _on_sigterm)
    threading.Thread(target=_terminate_when_parent_ends, daemon=True).start()


def _on_sigterm(*_: object) -> None:
    if _job_is_running.locked():
        raise _Terminated
    os._exit(1)


def _terminate_when_parent_ends() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os.kill(os.getpid(), signal.SIGTERM)


def _run_in_worker(job: Callable[..., Any], *arguments: Any) -> Any:
    try:
        with _job_is_running:
            return job(*arguments)
    except _Terminated:
        os._exit(1)
