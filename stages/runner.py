"""What every stage starts with: checked params, of which it sees only those that it declares."""

import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import reduce
from typing import Any

from pydantic_core import to_jsonable_python

from collage.errors import exit_on_error
from stages.params import load
from stages.tracking import Tracker, tracked


@dataclass(frozen=True)
class Job:
    """One run of a stage: its command-line arguments, and its declared params as plain data."""

    arguments: Sequence[str]
    params: dict[str, Any]

    def tracked(self, experiment: str, name: str, **more: object) -> AbstractContextManager[Tracker]:
        return tracked(experiment, name, {**self.params, **more})


@dataclass(frozen=True)
class Stage:
    keys: Sequence[str]
    main: Callable[..., None]

    def declared(self, arguments: Sequence[str]) -> list[str]:
        return [key.format(*arguments) for key in self.keys]

    def __call__(self) -> None:
        with exit_on_error():
            params, arguments = load(), sys.argv[1:]
            values = {key: reduce(getattr, key.split("."), params) for key in self.declared(arguments)}
            self.main(Job(arguments, to_jsonable_python(values)), *values.values())


def stage(*keys: str) -> Callable[[Callable[..., None]], Stage]:
    """Make `main(job, *values)` a stage. Keys are dotted as in dvc.yaml; {0} stands for the first argument."""
    return lambda main: Stage(keys, main)
