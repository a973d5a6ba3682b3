"""Process-wide settings for a process that exists to run a stage or a pipeline command."""

import atexit
import gc
import signal
import sys
from functools import cache
from types import TracebackType

GC_THRESHOLD = 200_000  # allocations between garbage collections


def is_run_as_command() -> bool:
    """Return whether Python is starting up to run `python -m stages.NAME`."""
    # While Python imports the packages above the module to run, argv[0] is "-m".
    if sys.argv[:1] != ["-m"]:
        return False
    # For `python -m stages.NAME low`, argv is now ["-m", "low"]. Counting from the end, the
    # module's name has the same place in the full command line as "-m" has in argv.
    module = sys.orig_argv[-len(sys.argv)]
    module = module.removeprefix("-m")  # Python also accepts -mNAME, without a space
    return module.startswith("stages.")


@cache
def prepare_process() -> None:
    """Apply the settings. They help most before torch is imported. Later calls do nothing."""
    _hide_traceback_of_ctrl_c()
    _keep_nohup_effective()
    _collect_garbage_rarely()


def _hide_traceback_of_ctrl_c() -> None:
    """Exit quietly on Ctrl-C, even during a stage's imports, where nothing else can catch it."""
    previous_hook = sys.excepthook

    def hook(
        kind: type[BaseException], error: BaseException, traceback: TracebackType | None
    ) -> None:
        if kind is not KeyboardInterrupt:
            previous_hook(kind, error, traceback)

    sys.excepthook = hook


def _keep_nohup_effective() -> None:
    """Keep a stage that was started with nohup running when its terminal closes.

    nohup makes the process ignore SIGHUP, but torchrun undoes that by installing its own handler.
    A blocked signal never reaches that handler. Only threads that start later inherit the block.
    """
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])


def _collect_garbage_rarely() -> None:
    """Run the garbage collector less often.

    A short stage would otherwise spend a third of its time scanning torch's and MLflow's objects.
    """
    gc.set_threshold(GC_THRESHOLD)
    atexit.register(gc.freeze)  # spares the collection at exit from scanning them
