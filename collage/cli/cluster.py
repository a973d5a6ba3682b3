"""Running independent jobs side by side: in processes of this machine, or on a Dask cluster with a shared disk."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, Protocol

from collage.support.errors import CollageError

CONNECT_SECONDS = 15


class Pool(Protocol):
    """A job whose worker dies ends with a `CollageError`, and the others go on."""

    @property
    def size(self) -> int: ...

    def submit(self, job: Callable[..., Any], *arguments: Any) -> Future[Any]: ...


def _relayed(inner: Any, deaths: tuple[type[BaseException], ...]) -> Future[Any]:
    outer: Future[Any] = Future()

    def relay(done: Any) -> None:
        try:
            outer.set_result(done.result())
        except deaths:
            outer.set_exception(CollageError("its worker died"))
        except BaseException as error:
            outer.set_exception(error)

    inner.add_done_callback(relay)
    return outer


def _serve_parent() -> None:
    """Ctrl-C is the parent's to handle, and a worker never outlives it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: os._exit(1) if not _busy.locked() else _interrupt())

    def watch() -> None:
        parent = multiprocessing.parent_process()
        assert parent
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()


_busy = threading.Lock()


class _Stopped(BaseException):
    pass


def _interrupt() -> None:
    raise _Stopped


def _run(job: Callable[..., Any], *arguments: Any) -> Any:
    try:
        with _busy:
            return job(*arguments)
    except _Stopped:
        os._exit(1)  # only now, when the job has removed its scratch files


class _Processes:
    """Each worker is a pool of its own, so that its death takes no other job with it."""

    def __init__(self, size: int) -> None:
        self.size, self._jobs = size, dict[ProcessPoolExecutor, Future[Any]]()

    def submit(self, job: Callable[..., Any], *arguments: Any) -> Future[Any]:
        for worker in [worker for worker, last in self._jobs.items() if last.done()]:
            try:
                self._jobs[worker] = future = _relayed(
                    worker.submit(_run, job, *arguments), (BrokenProcessPool,)
                )
                return future
            except BrokenProcessPool:
                del self._jobs[worker]
        worker = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _serve_parent)
        self._jobs[worker] = future = _relayed(
            worker.submit(_run, job, *arguments), (BrokenProcessPool,)
        )
        return future

    def close(self) -> None:
        for worker, last in self._jobs.items():
            for process in () if last.done() else list((worker._processes or {}).values()):
                process.terminate()
            worker.shutdown()


class _Dask:
    def __init__(self, client: Any, size: int | None) -> None:
        self._client, self._size, self._held = client, size, set[Any]()

    @property
    def size(self) -> int:
        """A cluster may still be growing, so this is asked anew each time."""
        return self._size or max(sum(self._client.nthreads().values()), 1)

    def submit(self, job: Callable[..., Any], *arguments: Any) -> Future[Any]:
        from distributed import KilledWorker

        self._held.add(future := self._client.submit(job, *arguments, pure=False))
        relayed = _relayed(future, (KilledWorker, OSError, *_cancelled()))
        relayed.add_done_callback(lambda _: self._held.discard(future))
        return relayed


def _cancelled() -> tuple[type[BaseException], ...]:
    import asyncio
    import concurrent.futures

    return asyncio.CancelledError, concurrent.futures.CancelledError


def _distributed() -> Any:
    try:
        import distributed
    except ImportError as error:
        raise CollageError("this needs Dask, which comes with neural-collages[dask]") from error
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    return distributed


@contextmanager
def processes(size: int) -> Iterator[Pool]:
    pool = _Processes(size)
    try:
        yield pool
    finally:
        pool.close()


@contextmanager
def cluster(address: str, size: int | None = None) -> Iterator[Pool]:
    """size: the most jobs at once; by default as many as its workers have threads."""
    distributed = _distributed()
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise CollageError(f"there is no Dask scheduler at {address}") from error
    with client:
        yield _Dask(client, size)


@contextmanager
def local_cluster(size: int) -> Iterator[Pool]:
    """Dask workers on this machine, which listen on loopback only."""
    distributed = _distributed()
    quiet = {"dashboard_address": None, "silence_logs": logging.CRITICAL, "memory_limit": None}
    loopback = {
        "host": "127.0.0.1",
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    }
    # The workers inherit this: Ctrl-C is for their parent to act on.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        local = distributed.LocalCluster(n_workers=size, threads_per_worker=1, **quiet, **loopback)
    finally:
        signal.signal(signal.SIGINT, handler)
    with local, distributed.Client(local, set_as_default=False) as client:
        yield _Dask(client, size)
