"""The pieces of a report's page."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path


def plain(text: str) -> str:
    """Users' words, with nothing in them that Markdown or HTML would act on."""
    return re.sub(r"([\\`*_\[\]<>|&#!~$])", r"\\\1", " ".join(text.split()))


def table(header: Sequence[str], rows: Iterable[Sequence[object]], align: str = "---:") -> str:
    lines = [header, ["---"] + [align] * (len(header) - 1), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def pictures(folder: Path, captions: dict[str, str]) -> Iterator[str]:
    return (
        f"{caption}:\n\n![{caption}]({name})"
        for name, caption in captions.items()
        if (folder / name).exists()
    )
