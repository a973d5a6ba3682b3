"""Ending cleanly on Ctrl-C, `kill` or a closed terminal."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Windows has no SIGHUP.
_TERMINATIONS = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP")]


@contextmanager
def exit_on_termination() -> Iterator[None]:
    """Turn `kill` and a closed terminal into `SystemExit`, so that scratch files are removed.

    Signals that are ignored, as under `nohup`, stay ignored.
    """
    handled = [number for number in _TERMINATIONS if signal.getsignal(number) == signal.SIG_DFL]
    for number in handled:
        # By the shell's convention, the exit status is 128 plus the signal's number.
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    try:
        yield
    finally:
        for number in handled:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def deferred_signals(on_signal: Callable[[], None] | None = None) -> Iterator[None]:
    """Hold back Ctrl-C and `kill` until the block ends.

    Use this around a C library that calls back into Python. A signal would raise its exception in
    the callback, where it is printed and then ignored, and the library would go on as if the
    callback had read or written nothing.

    Args:
        on_signal: Called at once when a signal comes, so that the caller can cut its work short.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received = []

    def remember(number: int, _: object) -> None:
        received.append(number)
        if on_signal:
            on_signal()

    handlers = {}
    for number in (signal.SIGINT, *_TERMINATIONS):
        if callable(signal.getsignal(number)):
            handlers[number] = signal.signal(number, remember)
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])
