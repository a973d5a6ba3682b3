"""What every stage starts with: checked params, of which it sees only those that it declares, and a tracking server."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import reduce
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from collage.support.errors import exit_on_error
from stages.params import load
from stages.support.schema import Params
from stages.tracking import Tracker, check_server, tracked


@dataclass
class Job:
    """One run of a stage: its command-line arguments, and its declared params as plain data.

    leads: whether this is the first of a training's processes, or the only one. No other may write.
    scratch: files that must outlive a failure, and go once the stage has succeeded.
    """

    experiment: str
    arguments: Sequence[str]
    params: dict[str, Any]
    leads: bool = True
    scratch: list[Path] = field(default_factory=list)
    failure_logged: bool = False

    @contextmanager
    def tracked(self, name: str, **more: object) -> Iterator[Tracker]:
        """A run in MLflow. In a process that does not lead, the tracker does nothing."""
        if not self.leads:
            yield Tracker()
            return
        self.failure_logged = True
        with tracked(self.experiment, name, {**self.params, **more}) as tracker:
            yield tracker
        self.failure_logged = False


@dataclass(frozen=True)
class Stage:
    keys: Sequence[str]
    experiment: str
    main: Callable[..., None]

    def declared(self, arguments: Sequence[str]) -> list[str]:
        return [key.format(*arguments) for key in self.keys]

    @property
    def name(self) -> str:
        return Path(sys.argv[0]).stem

    def __call__(self) -> None:
        with exit_on_error():
            self.start(load(), sys.argv[1:])

    def start(self, params: Params, arguments: Sequence[str]) -> None:
        check_server()
        self.run(params, arguments, nullcontext())

    def run(
        self,
        params: Params,
        arguments: Sequence[str],
        setting: AbstractContextManager[None],
        leads: bool = True,
    ) -> None:
        values = {key: reduce(getattr, key.split("."), params) for key in self.declared(arguments)}
        job = Job(self.experiment, arguments, to_jsonable_python(values), leads)
        try:
            with setting:
                self.main(job, *values.values())
        except (Exception, SystemExit):
            if job.failure_logged:
                raise
            # It failed before or after its run in MLflow, and still has to show there.
            with job.tracked(" ".join([self.name, *arguments])):
                raise
        for path in job.scratch if leads else ():
            path.unlink(missing_ok=True)


def stage(*keys: str, experiment: str = "pipeline") -> Callable[[Callable[..., None]], Stage]:
    """Make `main(job, *values)` a stage, whose runs go to `experiment` in MLflow.

    Keys are dotted as in dvc.yaml; {0} stands for the first argument.
    """
    return lambda main: Stage(keys, experiment, main)
