"""Decide which stage runs when.

    waiting --> ready --> running --> done

A stage waits until all the stages that it needs are done. If it is then up to date, it goes
straight to done. If a stage fails, the stages that need it are skipped, and the others go on.
"""

import re
import threading
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from dvc.stage import Stage
from tqdm import tqdm

from collage.support.errors import CollageError, tell
from collage.support.files import read_bytes, write_bytes
from stages.parallel.pipeline import Pipeline
from stages.parallel.workers import Workers
from stages.support import paths

POLL_SECONDS = 1
SHOWN_LINES = 8  # of a failed stage's log
_PROGRESS_BAR = re.compile(r"\d%\|")


class RunningStage(NamedTuple):
    """A stage that is on a worker, and its start by `time.monotonic`."""

    stage: Stage
    started: float


class Schedule:
    """Runs the stages of a pipeline on workers.

    Args:
        pipeline: The stages to run.
        workers: Where to run them.
        distributed: Whether each training uses several processes, and so the whole machine.

    Attributes:
        reproduced: How many stages have been run or restored from the cache.
        failed: The names of the stages that failed.
        skipped: The names of the stages that did not run because they need a failed one.
    """

    def __init__(self, pipeline: Pipeline, workers: Workers, distributed: bool) -> None:
        self._pipeline = pipeline
        self._workers = workers
        self._distributed = distributed

        self._waiting = list(pipeline.stages)
        self._ready: list[Stage] = []
        self._running: dict[Future[int], RunningStage] = {}
        self._done: set[Stage] = set()

        self.reproduced = 0
        self.failed: list[str] = []
        self.skipped: list[str] = []

    def run(self, stop: threading.Event) -> None:
        """Run stages until none is left, or `stop` is set."""
        with tqdm(total=len(self._waiting), unit="stage", leave=False, disable=None) as bar:
            while self._has_work() and not stop.is_set():
                self._advance_waiting_stages()
                self._start_ready_stages(stop)
                bar.n = len(self._done)
                names = [running.stage.addressing for running in self._running.values()]
                bar.set_postfix_str(", ".join(names))
                self._collect_finished_stages(timeout=POLL_SECONDS)
        # Keep a stage that finished just as Ctrl-C was pressed.
        self._collect_finished_stages(timeout=0)
        for running in self._running.values():
            self._pipeline.release(running.stage)

    def _has_work(self) -> bool:
        return bool(self._waiting or self._ready or self._running)

    def _advance_waiting_stages(self) -> None:
        for stage in list(self._waiting):
            unfinished_upstream = self._pipeline.upstream(stage) - self._done
            if unfinished_upstream:
                continue
            self._waiting.remove(stage)
            with self._handling_failure_of(stage):
                if self._pipeline.is_stale(stage):
                    self._ready.append(stage)
                else:
                    self._done.add(stage)

    def _start_ready_stages(self, stop: threading.Event) -> None:
        while self._ready and not stop.is_set():
            stage = min(self._ready, key=self._start_order)
            if not self._has_room_for(stage):
                return
            self._ready.remove(stage)
            with self._handling_failure_of(stage):
                self._start(stage)

    def _start_order(self, stage: Stage) -> tuple[bool, int]:
        """Return a sort key, by which the stages that many others wait for go first.

        A stage that runs alone goes last while others are running, since workers would idle until
        it could start. On an empty machine it goes first, so that the stages that follow several
        such stages can run side by side.
        """
        is_alone = self._runs_alone(stage)
        goes_last = is_alone if self._running else not is_alone
        dependent_count = len(self._pipeline.downstream(stage))
        return goes_last, -dependent_count

    def _has_room_for(self, stage: Stage) -> bool:
        if any(self._runs_alone(running.stage) for running in self._running.values()):
            return False
        if self._runs_alone(stage) and self._running:
            return False
        return len(self._running) < self._workers.pool.size

    def _runs_alone(self, stage: Stage) -> bool:
        """Return whether a stage needs the whole machine: it is timed, or trains distributed."""
        # dvc.yaml marks the stages that measure times with `meta: {alone: true}`.
        is_timed = isinstance(stage.meta, dict) and bool(stage.meta.get("alone"))
        # Only the stages that train list data/processes.json among their dependencies.
        is_training = any(Path(dep.def_path) == paths.PROCESSES for dep in stage.deps)
        return is_timed or (is_training and self._distributed)

    def _start(self, stage: Stage) -> None:
        has_to_run = self._pipeline.begin(stage)
        if not has_to_run:
            tqdm.write(f"Stage '{stage.addressing}' is cached")
            self._mark_reproduced(stage)
            return

        tqdm.write(f"Running stage '{stage.addressing}'")
        log = _log_file(stage).resolve()
        write_bytes(log, b"")
        commands = stage.cmd if isinstance(stage.cmd, list) else stage.cmd.splitlines()
        variables = {"DVC_ROOT": str(self._pipeline.root), "DVC_STAGE": stage.addressing}
        alone = self._runs_alone(stage)
        future = self._workers.submit(commands, stage.wdir, variables, log, alone)
        self._running[future] = RunningStage(stage, time.monotonic())

    def _collect_finished_stages(self, timeout: float) -> None:
        finished = wait(self._running, timeout, return_when=FIRST_COMPLETED).done
        for future in finished:
            stage, started = self._running.pop(future)
            with self._handling_failure_of(stage):
                self._finish(stage, status=_status_of(future), seconds=time.monotonic() - started)

    def _finish(self, stage: Stage, status: int, seconds: float) -> None:
        """Record a stage's results and repeat its warnings.

        Raises:
            CollageError: If the stage failed. The message ends with the last lines of its log.
        """
        lines = _read_log(stage)
        if status != 0:
            summary = f"it ended with status {status}; see {_log_file(stage)}"
            messages = [line for line in lines if not _PROGRESS_BAR.search(line)]
            raise CollageError("\n  ".join([summary, *messages[-SHOWN_LINES:]]))
        for line in lines:
            if line.startswith("warning: "):
                tell(f"{stage.addressing}: {line}")
        self._pipeline.finish(stage)
        tqdm.write(f"Finished '{stage.addressing}' in {seconds:.0f} s")
        self._mark_reproduced(stage)

    def _mark_reproduced(self, stage: Stage) -> None:
        self._done.add(stage)
        self.reproduced += 1

    @contextmanager
    def _handling_failure_of(self, stage: Stage) -> Iterator[None]:
        """If the block fails, report the stage as failed and skip the stages that need it."""
        try:
            yield
        except CollageError as error:
            tell(f"Stage '{stage.addressing}' failed: {error}")
            self._pipeline.release(stage)
            self.failed.append(stage.addressing)
            blocked = self._pipeline.downstream(stage)
            self.skipped += [other.addressing for other in self._waiting if other in blocked]
            self._waiting = [other for other in self._waiting if other not in blocked]


def _status_of(future: Future[int]) -> int:
    """Return a stage's exit status. The worker may have failed to open its log or to start it."""
    try:
        return future.result()
    except OSError as error:
        raise CollageError(f"its worker could not run it: {error}") from error


def _log_file(stage: Stage) -> Path:
    safe_name = re.sub(r"[^\w@.-]", "_", stage.addressing)
    return paths.LOGS / f"{safe_name}.log"


def _read_log(stage: Stage) -> list[str]:
    """Return the non-blank lines of a stage's log. Each redraw of a progress bar is a line."""
    text = read_bytes(_log_file(stage)).decode(errors="replace")
    return [line for line in re.split(r"[\r\n]+", text.strip()) if line.strip()]
