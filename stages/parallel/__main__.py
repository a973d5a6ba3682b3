"""Run the stale stages, the independent ones side by side. Afterwards `dvc repro` has nothing to do."""

import argparse
import signal
import sys
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from collage.support.errors import CollageError, exit_on_error
from stages.params import prepare
from stages.support import paths

if TYPE_CHECKING:
    from dvc.stage import Stage


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m stages.parallel", description=__doc__)
    parser.add_argument(
        "targets", nargs="*", metavar="TARGET", help="the last stages to run (default: all)"
    )
    parser.add_argument(
        "--jobs", type=int, metavar="N", help="stages at once (default: one for each GPU, or core)"
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="of a Dask cluster whose workers share this disk"
    )
    arguments = parser.parse_args()
    if arguments.jobs is not None and not 1 <= arguments.jobs <= 1024:
        raise CollageError(f"--jobs must be from 1 to 1024, not {arguments.jobs}")
    return arguments


def main() -> None:
    arguments, params = parse(), prepare()
    from stages.parallel.pipeline import Pipeline
    from stages.parallel.schedule import Schedule
    from stages.parallel.workers import Workers, visible_gpus

    def is_alone(stage: "Stage") -> bool:
        trains = any(Path(dep.def_path) == paths.PROCESSES for dep in stage.deps)
        marked = isinstance(stage.meta, dict) and bool(stage.meta.get("alone"))
        return marked or (trains and params.distributed.total > 1)

    # Ctrl-C is acted on between DVC's steps, so that it never leaves half a dvc.lock.
    stop, received = threading.Event(), list[int]()

    def note(number: int, _: object) -> None:
        received.append(number)
        stop.set()

    for ending in signal.Signals:
        if (
            ending.name in ("SIGINT", "SIGTERM", "SIGHUP")
            and signal.getsignal(ending) != signal.SIG_IGN
        ):
            signal.signal(ending, note)
    gpus = visible_gpus() if params.device in ("auto", "cuda") and not arguments.scheduler else []
    with ExitStack() as stack:
        workers = Workers(stack, arguments.jobs, arguments.scheduler, gpus)
        (schedule := Schedule(Pipeline(arguments.targets), workers, is_alone)).run(stop)
    if received:
        print(f"Stopped. Finished stages are kept: {schedule.reproduced}.")
        sys.exit(128 + received[0])
    if schedule.failed:
        skipped = f", so {', '.join(schedule.skipped)} did not run" * bool(schedule.skipped)
        raise CollageError(f"{', '.join(schedule.failed)} failed{skipped}")
    print(
        f"Stages reproduced: {schedule.reproduced}."
        if schedule.reproduced
        else "All stages are up to date."
    )


if __name__ == "__main__":
    with exit_on_error():
        main()
