"""The `collage init` command."""

import shlex
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

from typer import Argument

PIPELINE_PACKAGES = ("dvc", "mlflow", "matplotlib", "torchvision")


def init(
    folder: Annotated[
        Path, Argument(metavar="DIR", help="A new or empty folder.", show_default=False)
    ],
) -> None:
    """Create a git and DVC project that runs the paper's studies."""
    from collage.cli.project import IS_SOURCE_TREE, TEMPLATE, create

    create(folder)
    if IS_SOURCE_TREE:
        print(f"The code and settings were copied from {TEMPLATE}, including any edits.")

    in_virtual_environment = sys.prefix != sys.base_prefix
    if in_virtual_environment:
        print(f"Wrote {folder}. Next, with the environment {sys.prefix} activated:")
    else:
        print(f"Wrote {folder}. Next, run:")
    print(f"  cd {shlex.quote(str(folder))}")
    if not all(find_spec(package) for package in PIPELINE_PACKAGES):
        print("  pip install -r requirements.txt")
    print("  dvc repro    # with the default settings, about 30 minutes on 2 cores")
