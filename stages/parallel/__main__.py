"""Run the stages that are out of date, several at once. `dvc repro` then has nothing left to do."""

import argparse
import signal
import sys
import threading
from contextlib import ExitStack

from collage.support.errors import CollageError, exit_on_error
from stages.params import prepare

MAX_JOBS = 1024


class StopRequest:
    """Catches Ctrl-C and similar signals, so that the run can stop between two of DVC's steps.

    Stopping in the middle of one could leave dvc.lock half written.

    Attributes:
        event: Set once a signal has arrived.
        signal_number: The first signal that arrived, or None.
    """

    def __init__(self) -> None:
        self.event = threading.Event()
        self.signal_number: int | None = None
        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)  # Windows has no SIGHUP
            # A signal that is being ignored, as under nohup, stays ignored.
            if number is not None and signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._handle)

    def _handle(self, number: int, _frame: object) -> None:
        if self.signal_number is None:
            self.signal_number = number
        self.event.set()


def parse_arguments() -> argparse.Namespace:
    """Parse and check the command line."""
    parser = argparse.ArgumentParser("python -m stages.parallel", description=__doc__)
    parser.add_argument(
        "targets",
        nargs="*",
        metavar="TARGET",
        help="A stage to reproduce, with the stages that it depends on. The default is all stages.",
    )
    parser.add_argument(
        "--jobs",
        type=int,
        metavar="N",
        help="How many stages run at once. The default is one for each GPU, or else for each core.",
    )
    parser.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="Run the stages on this Dask cluster, whose workers must share the project's disk.",
    )
    arguments = parser.parse_args()
    if arguments.jobs is not None and not 1 <= arguments.jobs <= MAX_JOBS:
        raise CollageError(f"--jobs must be from 1 to {MAX_JOBS}, not {arguments.jobs}")
    return arguments


def main() -> None:
    """Run the command."""
    arguments = parse_arguments()
    params = prepare()  # loads params.yaml, and converts it to UTF-8 if DVC could not read it

    # DVC is slow to import, so --help and mistakes in params.yaml are dealt with first.
    from stages.parallel.pipeline import Pipeline
    from stages.parallel.schedule import Schedule
    from stages.parallel.workers import Workers, visible_gpus

    stop = StopRequest()
    may_use_local_gpus = params.device in ("auto", "cuda") and not arguments.scheduler
    gpus = visible_gpus() if may_use_local_gpus else []
    with ExitStack() as stack:
        workers = Workers(stack, arguments.jobs, arguments.scheduler, gpus)
        pipeline = Pipeline(arguments.targets, stop.event)
        schedule = Schedule(pipeline, workers, distributed=params.distributed.total > 1)
        schedule.run(stop.event)

    if stop.signal_number is not None:
        print(f"Stopped. Stages that finished and are kept: {schedule.reproduced}.")
        sys.exit(128 + stop.signal_number)  # as a shell reports a signal
    if schedule.failed:
        message = f"{', '.join(schedule.failed)} failed"
        if schedule.skipped:
            message += f", so {', '.join(schedule.skipped)} did not run"
        raise CollageError(message)
    if schedule.reproduced:
        print(f"Stages reproduced: {schedule.reproduced}.")
    else:
        print("All stages are up to date.")


if __name__ == "__main__":
    with exit_on_error():
        main()
