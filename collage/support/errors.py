"""The library's error and warning, and how a command shows both."""

import io
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from collage.support.signals import exit_on_termination

Note = Callable[[str], None]
"""A function that tells the user about something that was reduced, dropped or guessed."""

_INTERRUPTED = 130  # the shell's exit status for Ctrl-C


class CollageError(Exception):
    """A failure that the caller can act on. Its message is one line that names the cause."""


class ReadError(CollageError):
    """A read or a download failed. The file itself may be intact."""


class CollageWarning(UserWarning):
    """The work was done, but not quite as asked."""


def warn(message: str) -> None:
    """Issue a `CollageWarning`, attributed to the first caller outside this package."""
    frame = sys._getframe()
    level = 1
    while frame.f_back:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in ("collage", "contextlib"):
            break
        frame = frame.f_back
        level += 1
    warnings.warn(message, CollageWarning, stacklevel=level)


def notes_on(path: str | os.PathLike[str]) -> Note:
    """Return a `Note` that issues warnings which start with the file's name."""
    return lambda message: warn(f"{path}: {message}")


def listed(names: list[str]) -> str:
    """Join names as in a sentence: "a, b and c"."""
    if len(names) < 2:
        return "".join(names)
    return f"{', '.join(names[:-1])} and {names[-1]}"


def _names_a_file(error: BaseException) -> bool:
    """Return whether this is one of our errors whose message has the file's name already."""
    if not isinstance(error, CollageError):
        return False
    return str(error).startswith(("cannot read ", "cannot write "))


@contextmanager
def about(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name before the message of a `CollageError`, unless it names a file."""
    try:
        yield
    except CollageError as error:
        if _names_a_file(error):
            raise
        raise CollageError(f"{path}: {error}") from error


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Turn whatever a decoder raises on a damaged file into a `CollageError` that names it."""
    try:
        yield
    except (MemoryError, Warning):
        raise
    except Exception as error:
        if _names_a_file(error):
            raise
        raise CollageError(f"cannot read {name}: {_cause_of(error)}") from error


def _cause_of(error: Exception) -> str:
    if isinstance(error, CollageError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    detail = " ".join(str(error.__cause__ or error).split())
    return f"it is damaged or truncated ({detail})"


def tell(line: str) -> None:
    """Print a line to standard error, above any progress bar."""
    from tqdm import tqdm

    tqdm.write(line, file=sys.stderr)


def _fail(message: str) -> NoReturn:
    """Exit with one line, even if standard output holds text that cannot be written."""
    try:
        sys.stdout.flush()
    except OSError:
        # Python flushes again as it exits, and would print a second error.
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    raise SystemExit(f"error: {message}") from None


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Run a command so that warnings and expected failures are one line each, with no traceback."""
    shown: set[str] = set()

    def show_once(message: object, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            tell(f"warning: {message}")

    if isinstance(sys.stdout, io.TextIOWrapper):
        # A file's name may not fit the terminal's encoding. Line buffering makes a full disk fail
        # at the `print`, and not while Python exits.
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    with exit_on_termination(), warnings.catch_warnings():
        warnings.showwarning = show_once
        try:
            yield
        except CollageError as error:
            _fail(str(error))
        except ModuleNotFoundError as error:
            _fail(f"this needs {error.name}, which is not installed")
        except MemoryError:
            _fail("out of memory")
        except OSError as error:
            cause = error.strerror or str(error)
            _fail(f"{error.filename}: {cause}" if error.filename else cause)
        except KeyboardInterrupt:
            raise SystemExit(_INTERRUPTED) from None
