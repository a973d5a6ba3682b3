"""Converting files, in this process or in others.

A job may run in another process, so it prints nothing. It returns its messages in an `Outcome`.
"""

from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from collage.cli.common import Location
from collage.codec.options import check_threads
from collage.support.checks import check_range
from collage.support.errors import CollageError, Note

if TYPE_CHECKING:
    from collage.cli.cluster import Pool

Converter = Callable[[Location, Path, Note], str]
"""A function that converts a source to a target, and returns a short summary of the result.

Its third argument is a callback for warnings, such as that some metadata was dropped.
"""

_MAX_JOBS = 2**16
_POLL_SECONDS = 5  # how often to check whether a cluster has grown and can take more jobs


class Job(NamedTuple):
    """One file to convert."""

    source: Location
    target: Path

    def absolute(self) -> "Job":
        """Return the same job for a process that has another working directory."""
        source = self.source.absolute() if isinstance(self.source, Path) else self.source
        return Job(source, self.target.absolute())


class Outcome(NamedTuple):
    """What became of a job.

    Attributes:
        line: The result, or the error.
        failed: Whether it is an error.
        warnings: The converter's warnings, each prefixed with the source's name.
    """

    line: str
    failed: bool = False
    warnings: Sequence[str] = ()


def run_job(convert: Converter, job: Job) -> Outcome:
    """Convert one file, and turn a failure into an `Outcome`."""
    notes: list[str] = []
    try:
        result = convert(job.source, job.target, notes.append)
        outcome = Outcome(f"{job.target}: {result}")
    except CollageError as error:
        outcome = Outcome(str(error), failed=True)
    except MemoryError:
        outcome = Outcome(f"{job.source}: out of memory", failed=True)
    except ModuleNotFoundError:
        raise  # every other file would fail in the same way
    except Exception as error:  # one odd file must not stop a batch
        outcome = Outcome(f"{job.source}: unexpected {type(error).__name__}: {error}", failed=True)
    distinct_notes = dict.fromkeys(notes)  # Unlike a set, this keeps their order.
    return outcome._replace(warnings=[f"{job.source}: {note}" for note in distinct_notes])


@dataclass(frozen=True)
class Parallelism:
    """The options `--threads`, `--jobs` and `--scheduler`."""

    threads: int | None
    jobs: int | None
    scheduler: str | None

    def __post_init__(self) -> None:
        check_threads(self.threads)
        if self.jobs is not None:
            check_range("jobs", self.jobs, 1, _MAX_JOBS, whole=True)

    @property
    def shows_progress(self) -> bool:
        """Whether each file may show its own progress bar."""
        return not (self.jobs or self.scheduler)

    @property
    def threads_per_job(self) -> int | None:
        """The threads for one file. Unless the user has chosen, the jobs share the cores."""
        if self.threads:
            return self.threads
        if self.scheduler:
            return 1
        if not self.jobs:
            return None
        from collage.support.cores import usable_cores

        return max(usable_cores() // self.jobs, 1)

    def run(
        self, convert: Converter, jobs: Sequence[Job]
    ) -> Generator[tuple[Job, Outcome], None, None]:
        """Run the jobs, and yield each with its outcome as soon as it ends."""
        if not self.scheduler and (self.jobs or 1) == 1:
            for job in jobs:
                yield job, run_job(convert, job)
            return
        from collage.cli import cluster

        if self.scheduler:
            jobs = [job.absolute() for job in jobs]
            workers = cluster.cluster(self.scheduler, self.jobs)
        else:
            workers = cluster.processes(self.jobs or 1)
        with workers as pool:
            yield from _run_in_pool(pool, convert, jobs)


def _run_in_pool(
    pool: "Pool", convert: Converter, jobs: Sequence[Job]
) -> Iterator[tuple[Job, Outcome]]:
    waiting = list(reversed(jobs))
    running: dict[Future[Outcome], Job] = {}
    while waiting or running:
        while waiting and len(running) < pool.size:
            job = waiting.pop()
            future = pool.submit(run_job, convert, job)
            running[future] = job
        finished, _ = wait(running, timeout=_POLL_SECONDS, return_when=FIRST_COMPLETED)
        for future in finished:
            job = running.pop(future)
            error = future.exception()
            if error:
                yield job, Outcome(f"{job.source}: {error}", failed=True)
            else:
                yield job, future.result()
