"""The threads of one call to the codec, and how work is cut up for them.

No thread outlives the call, so a process that has used the codec can still fork.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import pairwise
from typing import Self, TypeVar

from collage.support.cores import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")

# The most sections in progress at once, which bounds the memory. Further threads work within them.
MAX_SECTIONS = 4


def spans(length: int, size: int) -> list[slice]:
    """Cut range(length) into the fewest even slices of at most `size`.

    They do not depend on the number of threads, so neither does any result.
    """
    count = max(math.ceil(length / size), 1)
    edges = [length * index // count for index in range(count + 1)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def with_halo(span: slice, halo: int, length: int) -> tuple[slice, slice]:
    """Widen a span by `halo` on both sides, as far as range(length) allows.

    Returns:
        The wider span, and the position of the original one within it.
    """
    start = max(span.start - halo, 0)
    stop = min(span.stop + halo, length)
    return slice(start, stop), slice(span.start - start, span.stop - start)


class Workers:
    """A pool of threads, to be used in a `with` block.

    Idle threads sleep. A thread that another process keeps waiting simply takes fewer tasks.

    Args:
        threads: How many to use. By default there is one for each core.
    """

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or usable_cores()
        self._pool = ThreadPoolExecutor(self.threads, thread_name_prefix="collage")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def each(self, task: Callable[[Item], object], items: Sequence[Item]) -> None:
        """Run a short task for every item, on the calling thread and on any others that are free.

        The tasks start in the order of their items. A task of `map` may call this.
        """
        # A cancelled request stays in the pool's queue until a thread is free. It refers to the
        # task only through `waiting`, which is emptied, so it cannot keep the task's arrays alive.
        waiting = deque(partial(task, item) for item in items)

        def run_waiting() -> None:
            while waiting:
                try:
                    job = waiting.popleft()
                except IndexError:  # another thread took the last one
                    return
                job()

        other_threads = min(self.threads, len(items)) - 1
        requests = [self._pool.submit(run_waiting) for _ in range(other_threads)]
        try:
            run_waiting()
        finally:
            waiting.clear()
        for request in requests:
            has_started = not request.cancel()
            if has_started:
                request.result()

    def map(
        self, task: Callable[[Item], Result], items: Iterable[Item], at_once: int = MAX_SECTIONS
    ) -> Iterator[Result]:
        """Run a long task for every item, and yield the results in order.

        Args:
            task: The function to call.
            items: Its arguments. They are drawn on the calling thread, and only a few ahead.
            at_once: The most tasks that are in progress or hold a result at any time.
        """
        # A new thread's memory is all new pages, which cost a single section a tenth of its time.
        is_single_item = isinstance(items, Sized) and len(items) == 1
        if self.threads == 1 or is_single_item:
            yield from map(task, items)
            return
        max_pending = min(self.threads + 1, at_once)
        pending: deque[Future[Result]] = deque()
        for item in items:
            pending.append(self._pool.submit(task, item))
            if len(pending) >= max_pending:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
