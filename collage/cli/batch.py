"""Converting many files: where each one goes, and going on past those that fail."""

import os
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from collage.cli.common import exists, file_identity
from collage.cli.convert import Place, as_named
from collage.images.folders import list_files
from collage.support.errors import CollageError, Note, tell

if TYPE_CHECKING:
    from collage.cli.cluster import Pool

# From a source, and its target without a suffix, to the target.
Namer = Callable[[Path, Path], Path]
# From a source and its target to the line that reports success.
Converter = Callable[[Place, Place, Note], str]


class Outcome(NamedTuple):
    line: str
    failed: bool = False
    notes: Sequence[str] = ()


def convert_one(convert: Converter, source: Place, target: Place) -> Outcome:
    notes: list[str] = []
    try:
        line, failed = convert(source, target, notes.append), False
    except (CollageError, MemoryError) as error:
        line, failed = (
            str(error) if isinstance(error, CollageError) else f"{source.name}: out of memory",
            True,
        )
    return Outcome(
        as_named(line, source, target),
        failed,
        [f"{source.name}: {note}" for note in dict.fromkeys(notes)],
    )


def is_batch(sources: Sequence[Path], output: str) -> bool:
    folders = (exists(path) and path.is_dir() for path in (*sources, Path(output)))
    return len(sources) > 1 or output.endswith(("/", os.sep)) or any(folders)


@dataclass
class Batch:
    """Files, each with the name that it has below the output folder."""

    files: dict[Path, Path] = field(default_factory=dict)
    passed_over: list[Path] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    written: int = 0
    replaced: int = 0
    skipped: int = 0

    @classmethod
    def find(cls, sources: Sequence[Path], suffixes: Collection[str], what: str) -> "Batch":
        batch = cls()
        for source in sources:
            if not (exists(source) and source.is_dir()):
                batch.files[source] = Path(source.name)
                continue
            wanted, others, closed = list_files(source, suffixes)
            # Several folders keep their own names, as with `cp -r`.
            below = Path(source.resolve().name if len(sources) > 1 else "")
            batch.files |= {path: below / path.relative_to(source) for path in wanted}
            batch.passed_over += others
            batch.failures += closed
            if not wanted and not closed:
                batch.failures.append(f"{source} holds no {what}")
        if not batch.files:
            raise CollageError("; ".join(batch.failures))
        return batch

    def plan(
        self,
        output: Path,
        name: Namer,
        existing: str,
        is_whole: Callable[[Path], bool],
        also_read: Path | None,
    ) -> list[tuple[Path, Path]]:
        """Each source that is to be converted, with its target. existing: "replace", "skip" or "refuse"."""
        if (output.suffix.lower() == ".clg" and not exists(output)) or (
            exists(output) and not output.is_dir()
        ):
            raise CollageError(f"for several files, -o must name a folder, not the file {output}")
        inputs = {file_identity(path) for path in (*self.files, also_read) if path} - {None}
        # Case is ignored, as the file systems of macOS and Windows ignore it.
        stems = Counter(str(path.with_suffix("")).casefold() for path in self.files.values())
        taken, jobs = dict[str, Path](), []
        for source, path in self.files.items():
            stem = (
                path.with_suffix("") if stems[str(path.with_suffix("")).casefold()] == 1 else path
            )
            try:
                target = name(source, output / stem)
                if file_identity(target) in inputs:
                    raise CollageError(f"{source}: its output {target} is also an input")
                if (rival := taken.setdefault(str(target).casefold(), source)) != source:
                    raise CollageError(f"{source}: its output {target} is already that of {rival}")
                # Nobody typed this name, and the file that has it may well be the original.
                if existing == "refuse" and exists(target):
                    raise CollageError(
                        f"{source}: {target} exists already; --overwrite replaces it"
                    )
            except CollageError as error:
                self._fail(str(error))
                continue
            if existing == "skip" and exists(target) and is_whole(target):
                self.skipped += 1
            else:
                jobs.append((source, target))
        return jobs

    def run(
        self, jobs: Sequence[tuple[Path, Path]], convert: Converter, pool: "Pool | None"
    ) -> None:
        """Convert every file, and end with a summary. That is an error if any failed."""
        from tqdm import tqdm

        replacing = {target for _, target in jobs if exists(target)}
        for target, outcome in tqdm(
            _outcomes(jobs, convert, pool), total=len(jobs), unit="file", leave=False
        ):
            for note in outcome.notes:
                tell(f"warning: {note}")
            if outcome.failed:
                self._fail(outcome.line)
            elif not exists(target):
                self._fail(f"{target} was written by a worker that does not share this disk")
            else:
                self.written, self.replaced = (
                    self.written + 1,
                    self.replaced + (target in replacing),
                )
                tqdm.write(outcome.line)
        self._sum_up()

    def _fail(self, message: str) -> None:
        self.failures.append(message)
        tell(f"failed: {message}")

    def _sum_up(self) -> None:
        summary = f"{self.written} of {len(self.files)} files written"
        if self.replaced:
            summary += f" ({self.replaced} in the place of older ones)"
        if self.skipped:
            summary += f", {self.skipped} there already"
        if self.passed_over:
            kinds = sorted({path.suffix.lower() or path.name for path in self.passed_over})
            summary += f", {len(self.passed_over)} passed over ({', '.join(kinds[:8])}{', ...' * (len(kinds) > 8)})"
        if self.failures:
            raise CollageError(
                "\n  ".join([f"{summary}, {len(self.failures)} failed:", *self.failures])
            )
        print(summary)


def _outcomes(
    jobs: Sequence[tuple[Path, Path]], convert: Converter, pool: "Pool | None"
) -> Iterator[tuple[Path, Outcome]]:
    waiting, running = list(reversed(jobs)), dict[Future[Outcome], tuple[Path, Path]]()
    while waiting and not pool:
        source, target = waiting.pop()
        yield target, convert_one(convert, Place.of(source), Place.of(target))
    while pool and (waiting or running):
        while waiting and len(running) < pool.size:
            source, target = waiting.pop()
            running[pool.submit(convert_one, convert, Place.of(source), Place.of(target))] = (
                source,
                target,
            )
        for future in wait(running, 5, FIRST_COMPLETED).done:
            (source, target), error = running.pop(future), future.exception()
            yield target, Outcome(f"{source}: {error}", failed=True) if error else future.result()
