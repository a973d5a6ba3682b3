"""The `@stage` decorator, which turns a function into a stage of the pipeline.

    @stage("rates", "coin.steps", experiment="compression")
    def main(job, rates, steps): ...

    if __name__ == "__main__":
        main()

Calling `main()` validates params.yaml, checks the tracking server, and runs the function with the
params that it has declared. If it fails, the user gets a short message and MLflow a failed run.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from operator import attrgetter
from pathlib import Path
from typing import Any

from pydantic_core import to_jsonable_python

from collage.support.errors import exit_on_error
from stages.params import load
from stages.support.process import prepare_process
from stages.support.schema import Params
from stages.tracking import Tracker, check_server, tracked


@dataclass
class Job:
    """One run of a stage. It is the first argument of the stage's function.

    Attributes:
        experiment: The MLflow experiment that the stage logs to.
        arguments: The stage's command-line arguments.
        params: The declared params as plain data, by their dotted keys.
        is_main_process: Whether this is the first or only process of the stage. The others must
            not write files.
        delete_on_success: Files that are kept if the stage fails and deleted if it succeeds.
        failure_logged: Whether an exception that is being raised has been recorded in MLflow.
    """

    experiment: str
    arguments: Sequence[str]
    params: dict[str, Any]
    is_main_process: bool = True
    delete_on_success: list[Path] = field(default_factory=list)
    failure_logged: bool = False

    @contextmanager
    def tracked(self, name: str, **more: object) -> Iterator[Tracker]:
        """Open a run in MLflow for the duration of a `with` block.

        Args:
            name: The name of the run.
            **more: Params to log in addition to the declared ones.

        Yields:
            The run's tracker. It logs nothing unless this is the stage's first process.
        """
        if not self.is_main_process:
            yield Tracker()
            return
        # If the block raises, `tracked` records the failure and the reset below is never reached.
        # The flag then tells `Stage.run` not to record the same failure again.
        self.failure_logged = True
        with tracked(self.experiment, name, {**self.params, **more}) as tracker:
            yield tracker
        self.failure_logged = False


@dataclass(frozen=True)
class Stage:
    """A function together with the params that it declares. Use `stage` to make one."""

    keys: Sequence[str]
    experiment: str
    main: Callable[..., None]

    def __call__(self) -> None:
        """Run the stage with params.yaml and the command-line arguments of this process."""
        prepare_process()  # needed for a stage that was not started by `python -m stages.NAME`
        with exit_on_error():
            self.start(load(), sys.argv[1:])

    def declared_keys(self, arguments: Sequence[str]) -> list[str]:
        """Return the declared keys, with {0}, {1}, ... replaced by the arguments."""
        return [key.format(*arguments) for key in self.keys]

    def start(self, params: Params, arguments: Sequence[str]) -> None:
        """Run the stage in this process. A training stage overrides this to start several."""
        check_server()
        self.run(params, arguments, nullcontext())

    def run(
        self,
        params: Params,
        arguments: Sequence[str],
        context: AbstractContextManager[None],
        is_main_process: bool = True,
    ) -> None:
        """Call the stage's function.

        Args:
            params: All of params.yaml, of which the function gets only what it has declared.
            arguments: The stage's command-line arguments.
            context: Entered around the call. An error on entering it is the stage's failure too.
            is_main_process: Whether this is the first or only process of the stage.
        """
        values = {key: attrgetter(key)(params) for key in self.declared_keys(arguments)}
        # Only `keys` become arguments. A training stage also declares `precision`, which is
        # available only through `job.params`.
        main_arguments = [values[key.format(*arguments)] for key in self.keys]
        job = Job(self.experiment, arguments, to_jsonable_python(values), is_main_process)
        try:
            with context:
                self.main(job, *main_arguments)
        except (Exception, SystemExit):
            if job.failure_logged:
                raise
            # The stage failed while no MLflow run was open. Raise the error again inside a new run,
            # so that MLflow still shows the failure.
            with job.tracked(command_name(arguments)):
                raise
        if is_main_process:
            for path in job.delete_on_success:
                path.unlink(missing_ok=True)


def stage(*keys: str, experiment: str = "pipeline") -> Callable[[Callable[..., None]], Stage]:
    """Turn a function `main(job, *values)` into a stage.

    Args:
        *keys: The params whose values the function gets, dotted as in dvc.yaml. In a key, {0}
            stands for the stage's first command-line argument.
        experiment: The MLflow experiment that the stage logs to.

    Returns:
        A decorator. Call the decorated function without arguments to run the stage.
    """
    return lambda main: Stage(keys, experiment, main)


def command_name(arguments: Sequence[str]) -> str:
    """Return the running script's name and its arguments, such as "train_collage low"."""
    return " ".join([Path(sys.argv[0]).stem, *arguments])
