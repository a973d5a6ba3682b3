"""Find the code that a stage's result depends on, by following its imports.

The tests check the `deps` in dvc.yaml against this, and checkpoints are named by a hash of it.
All paths are relative to the project's root.
"""

import ast
import sys
from functools import cache
from pathlib import Path

from stages import SHORT_NAME_FOLDERS, STUDIES

ROOT = Path(__file__).resolve().parents[2]

# Files and folders that cannot change a result. No stage depends on them, or on modules that are
# imported only through them, so they can be edited without rerunning anything.
SUPPORT_CODE = (
    # Errors, files, paths, progress bars and devices.
    "collage/__init__.py",
    "collage/images/write.py",
    "collage/support",
    "stages/support",
    # Validation of params.yaml. The schemas hold defaults, which could change a result. But older
    # params files rely on those defaults, so they must never be edited.
    "stages/params.py",
    *(f"stages/{study}/schema.py" for study in STUDIES),
    # Starting stages, naming checkpoints, and logging to MLflow.
    "stages/__init__.py",
    "stages/compression/validation.py",
    "stages/generation/progress.py",
    "stages/runner.py",
    "stages/tracking",
    "stages/training/checkpoints.py",
    "stages/training/launch.py",
    "stages/training/torchrun.py",
)


def code_of(script: Path) -> set[Path]:
    """Return a script and the project's files that it imports, directly or indirectly.

    Support code is left out, and its imports are not followed.
    """
    found = {script}
    unread = [script]
    while unread:
        for module in imports(unread.pop()):
            file = source(module)
            if file is None or file in found or is_support_code(file):
                continue
            found.add(file)
            unread.append(file)
    return found


def running_code() -> list[Path]:
    """Return the absolute paths of `code_of` the running script, in a fixed order."""
    script = Path(sys.argv[0]).resolve()
    if script.is_relative_to(ROOT):
        script = script.relative_to(ROOT)
    return [ROOT / file for file in sorted(code_of(script))]


def is_support_code(file: Path) -> bool:
    """Return whether a file or folder is part of `SUPPORT_CODE`."""
    return any(file.is_relative_to(part) for part in SUPPORT_CODE)


def source(module: str) -> Path | None:
    """Return the file of a module with this dotted name, or None if the project has none."""
    package, *inner_names = module.split(".")
    folders = [Path(package)]
    if package == "stages":
        folders += [Path(package, folder) for folder in SHORT_NAME_FOLDERS]
    for folder in folders:
        stem = folder.joinpath(*inner_names)
        for file in (stem / "__init__.py", stem.with_suffix(".py")):
            if (ROOT / file).is_file():
                return file
    return None


@cache
def imports(file: Path) -> tuple[str, ...]:
    """Return the dotted names of the modules that a file imports, also inside its functions."""
    syntax_tree = ast.parse((ROOT / file).read_bytes())
    modules: list[str] = []
    for node in ast.walk(syntax_tree):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parent = _absolute_module(node, file)
            for alias in node.names:
                # In `from parent import name`, the name may be a module itself.
                child = f"{parent}.{alias.name}"
                modules.append(child if source(child) else parent)
    return tuple(modules)


def _absolute_module(node: ast.ImportFrom, file: Path) -> str:
    """Return the X of `from X import ...`, with any leading dots resolved against `file`."""
    names: list[str] = []
    if node.level:
        # One dot drops the file's own name, and each further dot drops a folder.
        names += file.parts[: -node.level]
    if node.module:
        names.append(node.module)
    return ".".join(names)
