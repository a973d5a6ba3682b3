"""The code that bears on a stage's result. dvc.yaml's deps are tested against this, and checkpoints are named by it."""

import ast
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from stages import SHORT_NAME_FOLDERS, STUDIES

ROOT = Path(__file__).resolve().parents[2]
# What cannot change a result, and so is no stage's dep. Nor is what only these import.
PLUMBING = (
    # Errors, files, checks, progress and devices.
    *("collage/__init__.py", "collage/support", "collage/images/write.py"),
    "stages/support",
    # Validation. A key's default stands for what files without it always meant, so it never changes.
    "stages/params.py",
    *(f"stages/{study}/schema.py" for study in STUDIES),
    # Launching and tracking.
    *(
        "stages/__init__.py",
        "stages/runner.py",
        "stages/training/launch.py",
        "stages/training/trainer.py",
        "stages/tracking",
    ),
)


def is_plumbing(file: Path) -> bool:
    return any(file.is_relative_to(part) for part in PLUMBING)


def source(module: str) -> Path | None:
    """A module's file, relative to the project, if it has one there."""
    top, *rest = module.split(".")
    for folder in ("", *SHORT_NAME_FOLDERS) if top == "stages" else ("",):
        stem = Path(top, folder, *rest)
        for file in (stem / "__init__.py", stem.with_suffix(".py")):
            if (ROOT / file).is_file():
                return file
    return None


@cache
def imports(file: Path) -> tuple[str, ...]:
    """The modules that a file takes anything from, also inside its functions."""

    def modules() -> Iterator[str]:
        for node in ast.walk(ast.parse((ROOT / file).read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = ".".join(
                    [
                        *(file.parts[: -node.level] if node.level else ()),
                        *filter(None, [node.module]),
                    ]
                )
                yield from (
                    inner if source(inner := f"{base}.{alias.name}") else base
                    for alias in node.names
                )

    return tuple(modules())


def code_of(script: Path) -> set[Path]:
    """The script and all that it imports of the project, less the plumbing."""
    found, unread = {script}, [script]
    while unread:
        files = {
            file
            for module in imports(unread.pop())
            if (file := source(module)) and not is_plumbing(file)
        }
        unread += files - found
        found |= files
    return found
