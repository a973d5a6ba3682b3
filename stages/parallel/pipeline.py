"""DVC's part: the steps of `dvc repro` before and after a stage's commands. Only this process touches its files."""

import logging
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from dvc.exceptions import DvcException
from dvc.repo import Repo, lock_repo
from dvc.repo.reproduce import collect_stages, get_active_graph, plan_repro
from dvc.rwlock import rwlock
from dvc.stage import Stage
from dvc.stage.cache import RunCacheNotFoundError

from collage.support.errors import CollageError


@contextmanager
def _short_errors() -> Iterator[None]:
    try:
        yield
    except (DvcException, OSError) as error:
        raise CollageError(" ".join(str(error).split())) from error


class Pipeline:
    """stages: the targets and all that they need, each after those that it needs."""

    def __init__(self, targets: Sequence[str]) -> None:
        logging.getLogger("dvc").setLevel(logging.ERROR)
        with _short_errors():
            self._repo = Repo()
        with self._locked():
            self._graph = get_active_graph(self._repo.index.graph)
            self.stages: list[Stage] = plan_repro(
                self._graph, collect_stages(self._repo, targets or ["dvc.yaml"])
            )
        self.root = Path(self._repo.root_dir)
        self._claims: dict[Stage, ExitStack] = {}

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Only for DVC's own work, so that `dvc status` and the like can run beside the stages."""
        with _short_errors(), lock_repo(self._repo), self._repo.scm_context(quiet=True):
            yield

    def needs(self, stage: Stage) -> set[Stage]:
        return set(self._graph.successors(stage))

    def followers(self, stage: Stage) -> set[Stage]:
        """All that need it, directly or not."""
        return set(plan_repro(self._graph, [stage], downstream=True)).intersection(self.stages) - {
            stage
        }

    def is_stale(self, stage: Stage) -> bool:
        with self._locked():
            return bool(stage.changed())

    def begin(self, stage: Stage) -> bool:
        """Whether its commands have to run. If DVC's cache has their results, it is finished at once."""
        with self._locked():
            if stage.frozen or not stage.cmd:
                stage.run()
                stage.dump(update_pipeline=False)
                return False
            claim, repo = self._claims.setdefault(stage, ExitStack()), self._repo
            read, written = (
                [entry.fs_path for entry in entries] for entries in (stage.deps, stage.outs)
            )
            # Under the name that DVC's own steps give this process, or they would wait for it.
            hard = repo.config["core"].get("hardlink_lock", False)
            claim.enter_context(
                rwlock(repo.tmp_dir, repo.fs, " ".join(sys.argv), read, written, hard)
            )
            stage.remove_outs()
            try:
                repo.stage_cache.restore(stage)
            except RunCacheNotFoundError:
                stage.save_deps()  # a missing one stops it now
                return True
        self.finish(stage)
        return False

    def finish(self, stage: Stage) -> None:
        """Put its outputs in the cache, and it in dvc.lock."""
        with self._locked():
            stage.save(
                run_cache=all(out.use_cache or out.is_metric or out.is_plot for out in stage.outs)
            )
            stage.commit()
            stage.dump(update_pipeline=False)
        self.release(stage)

    def release(self, stage: Stage) -> None:
        self._claims.pop(stage, ExitStack()).close()
