"""How functions are compiled with numba, and where the machine code is cached.

No function here is compiled with `fastmath`, so each operation on floats is rounded as IEEE 754
says, in the order in which it is written. That makes the results the same on every processor.
"""

import functools
import hashlib
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import NullCache

from collage.support.errors import tell

Function = TypeVar("Function", bound=Callable[..., Any])
Record = Any  # an element of a structured array, whose fields are its attributes
# numba compiles a function anew for each integer type or literal that it is called with. Casting
# arguments with this avoids that.
int64 = cast(Callable[[Any], int], np.int64)

# Kernels allocate nothing, so they need no reference counts, which would take half their time.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_CACHE_LINE = 64


def inlined(function: Function) -> Function:
    """Compile a small function into each kernel that calls it. Python cannot call it."""
    compiler = numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)
    return cast(Function, compiler(function))


def spliced(function: Function) -> Function:
    """Paste a large function into its only caller, so that its code is not optimised twice."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def compiled(function: Function) -> Function:
    """Compile a larger function, which only kernels can call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def kernel(purpose: str) -> Callable[[Function], Function]:
    """Return a decorator for a function that Python calls. It is cached, and releases the GIL.

    Args:
        purpose: What the user is told is being compiled, such as "the exact coder".
    """

    def decorate(function: Function) -> Function:
        # numba names the cache after the function, and notices changes only in its own file. A hash
        # of the other files in the name makes it compile again when one of those changes.
        function.__qualname__ += f"_{_digest(Path(function.__code__.co_filename).parent)}"
        dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
        with suppress(RuntimeError):  # neither the package nor the user's cache can be written
            dispatcher.enable_caching()
        event.register("numba:compile", _Announcer(dispatcher, purpose))

        @functools.wraps(function)
        def call(*arguments: object) -> object:
            try:
                return dispatcher(*arguments)
            except OSError:  # the cache's disk is full, which is no reason to stop
                dispatcher._cache = NullCache()
                return dispatcher(*arguments)

        return cast(Function, call)

    return decorate


def records(dtype: np.dtype, count: int) -> np.ndarray:
    """Return a structured array of zeros that starts at a cache line."""
    memory = np.zeros(count * dtype.itemsize + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + count * dtype.itemsize].view(dtype)


@functools.cache
def _digest(folder: Path) -> str:
    """Hash this folder's code and the shared folder's. A kernel may inline constants from any."""
    digest = hashlib.sha256(repr(numba.config.BOUNDSCHECK).encode())
    for path in sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")}):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


class _Announcer(event.Listener):
    """Tells the user why the program pauses, when a kernel is not found in the cache."""

    _told: set[str] = set()  # noqa: RUF012
    _lock = threading.Lock()

    def __init__(self, dispatcher: Any, purpose: str) -> None:
        self._dispatcher = dispatcher
        self._purpose = purpose

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is not self._dispatcher or sys.stderr is None:
            return
        with self._lock:
            if self._purpose in self._told:
                return
            self._told.add(self._purpose)
        if isinstance(self._dispatcher._cache, NullCache):
            advice = "Set NUMBA_CACHE_DIR to a writable folder to keep the result."
        else:
            advice = "This happens only once."
        tell(f"Compiling {self._purpose} for this processor. {advice}")

    def on_end(self, ended: Any) -> None:
        pass
