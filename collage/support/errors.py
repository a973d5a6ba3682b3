"""What the library raises and warns with, and how a command shows both."""

import io
import os
import re
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Note = Callable[[str], None]  # tells the user what was reduced or dropped


class CollageError(Exception):
    """A failure that the caller can act on. Its message is one line that names the cause."""


class CollageWarning(UserWarning):
    """The work was done, but not quite as asked."""


def warn(message: str) -> None:
    """Attributed to the first caller outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in (
        "collage",
        "contextlib",
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, CollageWarning, stacklevel=level)


def notes_on(path: str | os.PathLike[str]) -> Note:
    return lambda message: warn(f"{path}: {message}")


@contextmanager
def about(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name before the message of an error, unless that names a file already."""
    try:
        yield
    except CollageError as error:
        if str(error).startswith(("cannot read ", "cannot write ")):
            raise
        raise CollageError(f"{path}: {error}") from error


@contextmanager
def reading(what: object) -> Iterator[None]:
    """Around another library's decoder: on damaged files they raise nearly anything."""
    try:
        yield
    except (MemoryError, Warning):
        raise
    except Exception as error:
        if isinstance(error, CollageError) and str(error).startswith("cannot read "):
            raise
        cause = error if isinstance(error, CollageError) else getattr(error, "strerror", None)
        # GDAL puts its reason in the cause, behind the name that it knows the file by.
        detail = re.sub(
            r"['`]?(/vsi\S*/)?\bscene\.\w+['`:,]*\s*",
            "",
            " ".join(str(error.__cause__ or error).split()),
        )
        raise CollageError(
            f"cannot read {what}: {cause or f'it is damaged or truncated ({detail})'}"
        ) from error


def tell(line: str) -> None:
    """Print to stderr, above any progress bar."""
    from tqdm import tqdm

    tqdm.write(line, file=sys.stderr)


@contextmanager
def exit_on_error() -> Iterator[None]:
    """Around a command: warnings and expected failures become one line each, with no traceback."""
    said: set[str] = set()

    def show(message: object, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.add(str(message))
            tell(f"warning: {message}")

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(
            errors="backslashreplace"
        )  # a file's name may not fit the terminal's encoding
    # As exceptions, `kill` and a closed terminal let scratch files be removed and runs be closed. `nohup` still holds.
    endings = [ending for ending in signal.Signals if ending.name in ("SIGTERM", "SIGHUP")]
    caught = [ending for ending in endings if signal.getsignal(ending) == signal.SIG_DFL]
    for ending in caught:
        signal.signal(ending, lambda number, _: sys.exit(128 + number))
    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            yield
        except CollageError as error:
            raise SystemExit(f"error: {error}") from None
        except ModuleNotFoundError as error:
            raise SystemExit(f"error: this needs {error.name}, which is not installed") from None
        except MemoryError:
            raise SystemExit("error: out of memory") from None
        except KeyboardInterrupt:
            raise SystemExit(130) from None
        finally:
            for ending in caught:
                signal.signal(ending, signal.SIG_DFL)
