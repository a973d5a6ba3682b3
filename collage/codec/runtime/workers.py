"""The threads of one call. None outlives it, so a process that has used the codec can still fork."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Self, TypeVar

from collage.support.cores import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

MAX_SECTIONS = 4  # at work at once, which bounds the memory; further threads help within them


def spans(length: int, size: int) -> list[slice]:
    """The fewest even runs of at most `size`. They do not depend on the thread count, so neither does any result."""
    count = max(-(-length // size), 1)
    return [slice(length * index // count, length * (index + 1) // count) for index in range(count)]


def with_halo(span: slice, halo: int, length: int) -> tuple[slice, slice]:
    """The span with up to `halo` more on either side, and where it lies within that."""
    start = max(span.start - halo, 0)
    return slice(start, min(span.stop + halo, length)), slice(span.start - start, span.stop - start)


class Workers:
    """Threads that sleep when idle. One that is kept waiting by another process simply takes fewer tasks."""

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or usable_cores()
        self._pool = ThreadPoolExecutor(self.threads, "collage")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def each(self, task: Callable[[Item], object], items: Sequence[Item]) -> None:
        """Short tasks, shared between the calling thread and whichever others are free."""
        # A helper that is never started stays queued, and must not keep the task's arrays alive.
        waiting = deque(partial(task, item) for item in items)

        def drain() -> None:
            while waiting:
                try:
                    job = waiting.popleft()
                except IndexError:
                    return
                job()

        helpers = [self._pool.submit(drain) for _ in range(min(self.threads, len(items)) - 1)]
        try:
            drain()
        finally:
            waiting.clear()
        for helper in helpers:
            if not helper.cancel():
                helper.result()

    def map(
        self, task: Callable[[Item], Result], items: Iterable[Item], at_once: int = MAX_SECTIONS
    ) -> Iterator[Result]:
        """Long tasks, in order. `items` is drawn on the calling thread, and only a few ahead."""
        # A new thread's memory is all new pages, which cost a lone section a tenth of its time.
        if self.threads == 1 or (isinstance(items, Sized) and len(items) == 1):
            yield from map(task, items)
            return
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(self._pool.submit(task, item))
            if len(pending) > min(self.threads, at_once - 1):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
