"""What the library raises and warns with, and how a command shows both."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class CollageError(Exception):
    """A failure that the caller can act on. Its message is one line that names the cause."""


class CollageWarning(UserWarning):
    """The work was done, but not quite as asked."""


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Around a command: warnings and expected failures become one line each, with no traceback."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
        try:
            yield
        except CollageError as error:
            raise SystemExit(f"error: {error}") from None
        except MemoryError:
            raise SystemExit("error: out of memory") from None
        except KeyboardInterrupt:
            raise SystemExit(130) from None
