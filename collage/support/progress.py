"""A progress bar for work that is usually over in a moment."""

import threading
import time
from collections.abc import Iterable, Iterator
from typing import Any, Self, TypeVar

Item = TypeVar("Item")

DELAY = 2.0  # seconds before the bar appears


class Progress:
    """A bar that appears, and imports tqdm, only once the work has taken `DELAY` seconds.

    Args:
        what: The label of the bar.
        total: The number of steps.
        shown: Whether to show it at all.
    """

    def __init__(self, what: str, total: int, shown: bool = True) -> None:
        self._what = what
        self._total = total
        self._shown = shown
        self._done = 0
        self._began = time.monotonic()
        self._lock = threading.Lock()
        self._bar: Any = None

    def tick(self) -> None:
        """Count one step. Any thread may call this."""
        with self._lock:
            is_due = time.monotonic() - self._began > DELAY
            if self._shown and self._bar is None and is_due:
                from tqdm import tqdm

                self._bar = tqdm(
                    desc=self._what, total=self._total, initial=self._done, leave=False
                )
            self._done += 1
            if self._bar is not None:
                self._bar.update()

    def counting(self, items: Iterable[Item]) -> Iterator[Item]:
        """Yield the items, and count a step after each."""
        for item in items:
            yield item
            self.tick()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
