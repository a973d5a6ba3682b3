"""Converting many files: where each one goes, and going on past those that fail."""

import os
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from collage.cli.common import exists, file_identity
from collage.errors import CollageError, tell
from collage.images.folders import list_files

# From a source, and its target without a suffix, to the target.
Namer = Callable[[Path, Path], Path]
# From a source and its target to the line that reports success.
Converter = Callable[[Path, Path], str]


def is_batch(sources: Sequence[Path], output: str) -> bool:
    folders = (exists(path) and path.is_dir() for path in (*sources, Path(output)))
    return len(sources) > 1 or output.endswith(("/", os.sep)) or any(folders)


@dataclass
class Batch:
    """Files, each with the name that it has below the output folder."""

    files: dict[Path, Path] = field(default_factory=dict)
    passed_over: list[Path] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    replaced: int = 0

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

    def run(self, output: Path, name: Namer, convert: Converter, also_read: Path | None = None) -> None:
        """Convert every file, and end with a summary. That is an error if any failed."""
        from tqdm import tqdm

        if (output.suffix.lower() == ".clg" and not exists(output)) or (exists(output) and not output.is_dir()):
            raise CollageError(f"for several files, -o must name a folder, not the file {output}")
        inputs = {file_identity(path) for path in (*self.files, also_read) if path} - {None}
        # Case is ignored, as the file systems of macOS and Windows ignore it.
        stems = Counter(str(path.with_suffix("")).casefold() for path in self.files.values())
        written: dict[str, Path] = {}
        for source, path in tqdm(self.files.items(), unit="file", leave=False):
            stem = path.with_suffix("") if stems[str(path.with_suffix("")).casefold()] == 1 else path
            try:
                target = name(source, output / stem)
                if file_identity(target) in inputs:
                    raise CollageError(f"{source}: its output {target} is also an input")
                if rival := written.get(str(target).casefold()):
                    raise CollageError(f"{source}: its output {target} is already that of {rival}")
                replaces, line = exists(target), convert(source, target)
            except (CollageError, MemoryError) as error:
                self.failures.append(str(error) if isinstance(error, CollageError) else f"{source}: out of memory")
                tell(f"failed: {self.failures[-1]}")
            else:
                written[str(target).casefold()] = source
                self.replaced += replaces
                tqdm.write(line)
        self._sum_up(len(written))

    def _sum_up(self, written: int) -> None:
        summary = f"{written} of {len(self.files)} files written"
        if self.replaced:
            summary += f" ({self.replaced} in the place of older ones)"
        if self.passed_over:
            kinds = sorted({path.suffix.lower() or path.name for path in self.passed_over})
            summary += f", {len(self.passed_over)} passed over ({', '.join(kinds[:8])}{', ...' * (len(kinds) > 8)})"
        if self.failures:
            raise CollageError("\n  ".join([f"{summary}, {len(self.failures)} failed:", *self.failures]))
        print(summary)
