"""Building blocks for the report's Markdown."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

_SPECIAL_CHARACTER = re.compile(r"([\\`*_\[\]<>|&#!~$])")


def escape(text: str) -> str:
    """Put a user's text on one line, and escape everything that Markdown or HTML would act on."""
    one_line = " ".join(text.split())
    return _SPECIAL_CHARACTER.sub(r"\\\1", one_line)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], align: str = "---:") -> str:
    """Format a Markdown table.

    Args:
        header: The titles of the columns.
        rows: The cells, which are converted with `str`.
        align: Markdown's alignment mark for every column but the first, which is left-aligned.
    """
    alignments = ["---"] + [align] * (len(header) - 1)
    lines = []
    for cells in (header, alignments, *rows):
        lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(lines)


def pictures(folder: Path, captions: dict[str, str]) -> Iterator[str]:
    """Yield a captioned image for each of the pictures that exists.

    Args:
        folder: The folder that holds the page.
        captions: The caption of each picture, by its path relative to `folder`.
    """
    for name, caption in captions.items():
        if (folder / name).exists():
            yield f"{caption}:\n\n![{caption}]({name})"
