"""Converting many files: where each one goes, and carrying on past those that fail."""

import os
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from collage.cli.common import Location, exists, file_identity, file_name, is_folder
from collage.cli.jobs import Converter, Job, Parallelism
from collage.cli.streams import STREAM
from collage.images.folders import ENCODED_SUFFIXES, list_files
from collage.images.sidecars import find_sidecars
from collage.support.errors import CollageError, tell

_MAX_SUFFIXES_LISTED = 8


def is_batch(sources: Sequence[Location], destination: str) -> bool:
    """Return whether the arguments ask for a folder of outputs, and not for a single file."""
    paths = [*sources, Path(destination)]
    ends_with_slash = destination.endswith(("/", os.sep))
    names_a_folder = ends_with_slash or any(is_folder(path) for path in paths)
    if len(sources) == 1 and not names_a_folder:
        return False
    if STREAM in paths:
        raise CollageError("- stands for one file, and cannot go with a folder or further inputs")
    return True


def list_suffixes(paths: Sequence[Path]) -> str:
    """Return the suffixes of some files, as in ".txt, .xml"."""
    suffixes = sorted({path.suffix.lower() or path.name for path in paths})
    if len(suffixes) > _MAX_SUFFIXES_LISTED:
        suffixes = [*suffixes[:_MAX_SUFFIXES_LISTED], "..."]
    return ", ".join(suffixes)


@dataclass
class Batch:
    """The files of one command, and the count of what became of them.

    Attributes:
        files: Each source, with the name that it has below the output folder.
        ignored: The files in the folders that are of another kind.
        failures: A message for each file or folder that failed.
        written: The number of outputs that were written.
        replaced: How many of those replaced an existing file.
        kept: The number of existing outputs that were left as they were.
    """

    files: dict[Location, Path] = field(default_factory=dict)
    ignored: list[Path] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    written: int = 0
    replaced: int = 0
    kept: int = 0

    @classmethod
    def find(cls, sources: Sequence[Location], suffixes: Collection[str], what: str) -> "Batch":
        """Collect the named files, and those in the named folders.

        Args:
            sources: Files and folders.
            suffixes: Only files with one of these suffixes are taken from a folder.
            what: The name for such files in error messages, such as "images".
        """
        batch = cls()
        for source in sources:
            if not (isinstance(source, Path) and is_folder(source)):
                batch.files[source] = file_name(source)
                continue
            listing = list_files(source, suffixes)
            # Several folders keep their own names, as with `cp -r`.
            parent = Path(source.resolve().name if len(sources) > 1 else "")
            batch.files |= {path: parent / path.relative_to(source) for path in listing.wanted}
            batch.ignored += listing.others
            batch.failures += listing.errors
            if not listing.wanted and not listing.errors:
                batch.failures.append(f"{source} holds no {what}")
        if not batch.files:
            raise CollageError("; ".join(batch.failures))
        return batch

    @classmethod
    def find_images(cls, sources: Sequence[Location]) -> "Batch":
        """Collect images as `find` does. Their sidecars do not count as ignored."""
        batch = cls.find(sources, ENCODED_SUFFIXES, "images")
        if batch.ignored:
            sidecars: set[Path] = set()
            for image in batch.files:
                sidecars.update(find_sidecars(Path(image)).known.values())
            batch.ignored = [path for path in batch.ignored if path not in sidecars]
        return batch

    def plan(
        self,
        output: Path,
        suffix_for: Callable[[Location], str],
        should_keep: Callable[[Job], bool],
        model: Path | None,
    ) -> list[Job]:
        """Give each source a target, and return the jobs that have to be done.

        Args:
            output: The folder of the targets.
            suffix_for: Returns the suffix of a source's target, without the dot.
            should_keep: Returns whether a target that exists already is kept. It may also raise a
                `CollageError`, which counts as that file's failure.
            model: The model file, if any. Like the sources, it must not be overwritten.
        """
        if _names_a_file(output):
            raise CollageError(f"for several files, -o must name a folder, not the file {output}")
        inputs = {file_identity(path) for path in (*self.files, model) if path}
        inputs.discard(None)  # URLs and missing files have no identity.
        source_by_target: dict[str, Location] = {}
        jobs = []
        for source, stem in self._stems().items():
            try:
                target = Path(f"{output / stem}.{suffix_for(source)}")
                if file_identity(target) in inputs:
                    raise CollageError(f"{source}: its output {target} is also an input")
                # The first source that maps to a target gets it.
                owner = source_by_target.setdefault(_folded(target), source)
                if owner != source:
                    raise CollageError(f"{source}: its output {target} is already that of {owner}")
                job = Job(source, target)
                if exists(target) and should_keep(job):
                    self.kept += 1
                else:
                    jobs.append(job)
            except CollageError as error:
                self._fail(str(error))
        return jobs

    def run(self, jobs: Sequence[Job], convert: Converter, parallelism: Parallelism) -> None:
        """Run the jobs and print a summary.

        Raises:
            CollageError: If any file failed. Its message is the summary, with each failure.
        """
        from tqdm import tqdm

        older_files = {job.target.absolute() for job in jobs if exists(job.target)}
        with closing(parallelism.run(convert, jobs)) as outcomes:
            for job, outcome in tqdm(outcomes, total=len(jobs), unit="file", leave=False):
                for warning in outcome.warnings:
                    tell(f"warning: {warning}")
                if outcome.failed:
                    self._fail(outcome.line)
                elif not exists(job.target):
                    self._fail(
                        f"{job.target} was written by a worker that does not share this disk"
                    )
                else:
                    self.written += 1
                    if job.target.absolute() in older_files:
                        self.replaced += 1
                    tqdm.write(outcome.line)
        self._summarise()

    def _stems(self) -> dict[Location, Path]:
        """Return each source's name without its suffix, unless two would then be the same."""
        counts = Counter(_folded(name.with_suffix("")) for name in self.files.values())
        stems = {}
        for source, name in self.files.items():
            stem = name.with_suffix("")
            stems[source] = stem if counts[_folded(stem)] == 1 else name
        return stems

    def _fail(self, message: str) -> None:
        self.failures.append(message)
        tell(f"failed: {message}")

    def _summarise(self) -> None:
        summary = f"{self.written} of {len(self.files)} files written"
        if self.replaced:
            summary += f" ({self.replaced} in the place of older ones)"
        if self.kept:
            summary += f", {self.kept} there already"
        if self.ignored:
            summary += f", {len(self.ignored)} skipped ({list_suffixes(self.ignored)})"
        if self.failures:
            lines = [f"{summary}, {len(self.failures)} failed:", *self.failures]
            raise CollageError("\n  ".join(lines))
        print(summary)


def _names_a_file(output: Path) -> bool:
    """Return whether `-o` is a file, or does not exist yet and is named like a .clg file."""
    if exists(output):
        return not output.is_dir()
    return output.suffix.lower() == ".clg"


def _folded(path: Path) -> str:
    """Return a key for comparing paths as macOS and Windows do, which ignore letter case."""
    return str(path).casefold()
