"""One thin script per stage of dvc.yaml. Run them as `python -m stages.NAME` from the project's root."""

import sys
import time

STARTED = time.time()  # before any other code of the project is read

# Ctrl-C may come during a stage's imports, before anything else can catch it.
_show = sys.excepthook
sys.excepthook = lambda kind, *rest: None if kind is KeyboardInterrupt else _show(kind, *rest)
