"""A progress bar for work that is usually over in a moment. tqdm is imported only once it is not."""

import threading
import time
from collections.abc import Iterable, Iterator
from typing import Any, Self, TypeVar

Item = TypeVar("Item")

DELAY = 2.0  # seconds


class Progress:
    """Any thread may call `tick`."""

    def __init__(self, what: str, total: int, shown: bool = True) -> None:
        self._what, self._total, self._shown = what, total, shown
        self._done, self._began, self._counting = 0, time.monotonic(), threading.Lock()
        self._bar: Any = None

    def tick(self) -> None:
        with self._counting:
            if self._shown and self._bar is None and time.monotonic() - self._began > DELAY:
                from tqdm import tqdm

                self._bar = tqdm(
                    desc=self._what, total=self._total, initial=self._done, leave=False
                )
            self._done += 1
            if self._bar is not None:
                self._bar.update()

    def counting(self, items: Iterable[Item]) -> Iterator[Item]:
        for item in items:
            yield item
            self.tick()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
