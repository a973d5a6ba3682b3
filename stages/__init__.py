"""The pipeline: a folder of stages for each study, and what they share. Run them from the project's root."""

import atexit
import gc
import signal
import sys
import time
from pathlib import Path

STARTED = time.time()  # before any other code of the project is read
STUDIES = ("compression", "generation", "art")

# Short names such as `stages.scoring` and `stages.labels` are public, so Python also looks for
# `stages.NAME` in these folders. The first match wins.
SHORT_NAME_FOLDERS = ("support", "training", "report", *STUDIES)
__path__ += [str(Path(__file__).parent / folder) for folder in SHORT_NAME_FOLDERS]

# Ctrl-C may come during a stage's imports, before anything else can catch it.
_show = sys.excepthook
sys.excepthook = lambda kind, *rest: None if kind is KeyboardInterrupt else _show(kind, *rest)

# Or torchrun's own handler would undo `nohup`. Threads inherit this, so it comes before there are any.
if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])

# A third of a short stage would go on searching torch's and MLflow's modules for garbage.
gc.set_threshold(200_000)
atexit.register(gc.freeze)
