"""The steps that `dvc repro` takes before and after it runs a stage's commands.

They all happen in the main process, so the workers never touch DVC's cache or lock file.
"""

import logging
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from dvc.exceptions import DvcException
from dvc.lock import LockError
from dvc.repo import Repo, lock_repo
from dvc.repo.reproduce import collect_stages, get_active_graph, plan_repro
from dvc.rwlock import rwlock
from dvc.stage import Stage
from dvc.stage.cache import RunCacheNotFoundError

from collage.support.errors import CollageError, tell


class Pipeline:
    """The DVC pipeline in the working directory. DVC's errors are raised as `CollageError`.

    To run a stage, call `begin`, run its commands, and call `finish`, or `release` if they failed.

    Args:
        targets: The names of the stages to reproduce. If it is empty, all stages are.
        stop: Once this is set, DVC's lock is no longer waited for.

    Attributes:
        stages: The targets and all the stages that they need, each after those that it needs.
        root: The project's folder.
    """

    def __init__(self, targets: Sequence[str], stop: threading.Event) -> None:
        self._stop = stop
        logging.getLogger("dvc").setLevel(logging.ERROR)
        with _short_errors():
            self._repo = Repo()
        with self._repo_locked():
            self._graph = get_active_graph(self._repo.index.graph)
            target_stages = collect_stages(self._repo, targets or ["dvc.yaml"])
            self.stages: list[Stage] = plan_repro(self._graph, target_stages)
        self.root = Path(self._repo.root_dir)
        self._file_locks: dict[Stage, ExitStack] = {}

    def upstream(self, stage: Stage) -> set[Stage]:
        """Return the stages whose outputs this one reads."""
        # In DVC's graph, an edge points from a stage to a stage that it depends on.
        return set(self._graph.successors(stage))

    def downstream(self, stage: Stage) -> set[Stage]:
        """Return those of `stages` that need this one, directly or indirectly."""
        affected = set(plan_repro(self._graph, [stage], downstream=True))
        affected.discard(stage)
        return affected.intersection(self.stages)

    def is_stale(self, stage: Stage) -> bool:
        """Return whether a stage's command, dependencies or outputs differ from dvc.lock."""
        with self._repo_locked():
            return bool(stage.changed())

    def begin(self, stage: Stage) -> bool:
        """Lock a stage's files and remove its old outputs.

        Returns:
            True if its commands have to run. False if the stage is frozen or was restored from
            DVC's cache, in which case there is no need to call `finish`.
        """
        with self._repo_locked():
            if stage.frozen or not stage.cmd:
                stage.run()
                stage.dump(update_pipeline=False)
                return False
            self._lock_files(stage)
            stage.remove_outs()
            was_restored = self._restore(stage)
            if not was_restored:
                stage.save_deps()  # fails now, and not after the run, if a dependency is missing
                return True
        # The outputs came from the cache, so they only have to be recorded.
        self.finish(stage)
        return False

    def finish(self, stage: Stage) -> None:
        """Put a stage's outputs in the cache, record it in dvc.lock, and unlock its files."""
        # As in `dvc repro`, a run enters the run cache only if all its outputs are cached. Metrics
        # and plots are exempt from that rule.
        restorable = all(out.use_cache or out.is_metric or out.is_plot for out in stage.outs)
        with self._repo_locked():
            stage.save(run_cache=restorable)
            stage.commit()
            stage.dump(update_pipeline=False)
        self.release(stage)

    def release(self, stage: Stage) -> None:
        """Unlock a stage's files, if they are locked."""
        if stage in self._file_locks:
            self._file_locks.pop(stage).close()

    def _restore(self, stage: Stage) -> bool:
        """Take a stage's outputs from the cache, and return whether they were there."""
        if self._try_run_cache(stage):
            return True
        # If the inputs match dvc.lock, DVC looks only for the output hashes recorded there,
        # and those may come from another machine. Once the hashes are cleared, it looks for any
        # earlier run of the same command on the same inputs.
        for out in stage.outs:
            out.clear()
        return self._try_run_cache(stage)

    def _try_run_cache(self, stage: Stage) -> bool:
        try:
            self._repo.stage_cache.restore(stage)
        except RunCacheNotFoundError:
            return False
        return True

    def _lock_files(self, stage: Stage) -> None:
        """Keep other DVC processes from changing a stage's inputs or using its outputs."""
        repo = self._repo
        lock = rwlock(
            repo.tmp_dir,
            repo.fs,
            # DVC identifies a lock's owner by its process id and this text. With any other text,
            # DVC's own calls in this process would take the lock for another's, and fail.
            cmd=" ".join(sys.argv),
            read=[dep.fs_path for dep in stage.deps],
            write=[out.fs_path for out in stage.outs],
            hardlink=repo.config["core"].get("hardlink_lock", False),
        )
        self._file_locks.setdefault(stage, ExitStack()).enter_context(lock)

    @contextmanager
    def _repo_locked(self) -> Iterator[None]:
        """Hold DVC's lock. It is free while stages run, so that `dvc status` works meanwhile."""
        with _short_errors(), ExitStack() as stack:
            self._wait_for_lock(stack)
            stack.enter_context(self._repo.scm_context(quiet=True))
            yield

    def _wait_for_lock(self, stack: ExitStack) -> None:
        """Take DVC's lock, trying again until it is free or the run is stopped.

        DVC itself gives up after three seconds, which would throw away a stage that has finished.
        """
        has_told = False
        while True:
            try:
                stack.enter_context(lock_repo(self._repo))
                return
            except LockError:
                if self._stop.is_set():
                    raise
                if not has_told:
                    tell("Waiting for another DVC command to finish.")
                    has_told = True


@contextmanager
def _short_errors() -> Iterator[None]:
    """Raise DVC's and the system's errors as a `CollageError` with a one-line message."""
    try:
        yield
    except (DvcException, OSError) as error:
        one_line = " ".join(str(error).split())
        raise CollageError(one_line) from error
