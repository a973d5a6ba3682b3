"""Which stage runs when."""

import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path

from dvc.stage import Stage
from tqdm import tqdm

from collage.support.errors import CollageError, tell
from collage.support.files import read_bytes, write_bytes
from stages.parallel.pipeline import Pipeline
from stages.parallel.workers import Workers
from stages.support import paths

SHOWN_LINES = 8  # of a failed stage's log


class Schedule:
    """Each stage goes from `waiting`, once all that it needs is done, through `stale` and `running` to `done`."""

    def __init__(
        self, pipeline: Pipeline, workers: Workers, is_alone: Callable[[Stage], bool]
    ) -> None:
        self.pipeline, self.workers, self.is_alone = pipeline, workers, is_alone
        self.waiting, self.stale, self.done = list(pipeline.stages), list[Stage](), set[Stage]()
        self.running: dict[Future[int], tuple[Stage, float]] = {}
        self.failed, self.skipped, self.reproduced = list[str](), list[str](), 0

    def run(self, stop: threading.Event) -> None:
        with tqdm(total=len(self.waiting), unit="stage", leave=False, disable=None) as bar:
            while (self.waiting or self.stale or self.running) and not stop.is_set():
                self._check()
                while not stop.is_set() and (stage := self._next()):
                    self._attempt(self._start, stage)
                bar.n = len(self.done)
                bar.set_postfix_str(
                    ", ".join(stage.addressing for stage, _ in self.running.values())
                )
                self._collect(1)
        self._collect(0)  # what has just finished is not lost to Ctrl-C
        for stage, _ in self.running.values():
            self.pipeline.release(stage)

    def _check(self) -> None:
        for stage in list(self.waiting):
            if stage in self.waiting and self.pipeline.needs(stage) <= self.done:
                self.waiting.remove(stage)
                self._attempt(self._sort, stage)

    def _sort(self, stage: Stage) -> None:
        if self.pipeline.is_stale(stage):
            self.stale.append(stage)
        else:
            self.done.add(stage)

    def _next(self) -> Stage | None:
        """Those that many wait for go first. Those that run alone go last, when no worker is left idle for them."""
        if not self.stale or any(self.is_alone(stage) for stage, _ in self.running.values()):
            return None
        stage = min(
            self.stale,
            key=lambda stage: (self.is_alone(stage), -len(self.pipeline.followers(stage))),
        )
        if len(self.running) >= min(
            self.workers.pool.size, 1 if self.is_alone(stage) else len(self.running) + 1
        ):
            return None
        self.stale.remove(stage)
        return stage

    def _log(self, stage: Stage) -> Path:
        name = re.sub(r"[^\w@.-]", "_", stage.addressing)
        return paths.LOGS / f"{name}.log"

    def _start(self, stage: Stage) -> None:
        if not self.pipeline.begin(stage):
            tqdm.write(f"Stage '{stage.addressing}' is cached")
            self._count(stage)
            return
        tqdm.write(f"Running stage '{stage.addressing}'")
        write_bytes(log := self._log(stage).resolve(), b"")
        commands = stage.cmd if isinstance(stage.cmd, list) else stage.cmd.splitlines()
        variables = {"DVC_ROOT": str(self.pipeline.root), "DVC_STAGE": stage.addressing}
        future = self.workers.submit(commands, stage.wdir, variables, log, self.is_alone(stage))
        self.running[future] = stage, time.monotonic()

    def _collect(self, seconds: float) -> None:
        for future in wait(self.running, seconds, FIRST_COMPLETED).done:
            stage, began = self.running.pop(future)
            self._attempt(self._finish, stage, future, time.monotonic() - began)

    def _finish(self, stage: Stage, future: Future[int], seconds: float) -> None:
        lines = re.split(r"[\r\n]+", read_bytes(self._log(stage)).decode(errors="replace").strip())
        if status := future.result():
            last = [line for line in lines if line.strip() and not re.search(r"\d%\|", line)][
                -SHOWN_LINES:
            ]
            raise CollageError(
                "\n  ".join([f"it ended with status {status}; see {self._log(stage)}", *last])
            )
        for line in lines:
            if line.startswith("warning: "):
                tell(f"{stage.addressing}: {line}")
        self.pipeline.finish(stage)
        tqdm.write(f"Finished '{stage.addressing}' in {seconds:.0f} s")
        self._count(stage)

    def _count(self, stage: Stage) -> None:
        self.done.add(stage)
        self.reproduced += 1

    def _attempt(self, step: Callable[..., None], stage: Stage, *arguments: object) -> None:
        try:
            step(stage, *arguments)
        except CollageError as error:
            tell(f"Stage '{stage.addressing}' failed: {error}")
            self.pipeline.release(stage)
            self.failed.append(stage.addressing)
            followers = self.pipeline.followers(stage)
            self.skipped += [other.addressing for other in self.waiting if other in followers]
            self.waiting = [other for other in self.waiting if other not in followers]
