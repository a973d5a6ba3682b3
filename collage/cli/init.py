"""collage init."""

import shlex
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

from typer import Argument


def init(
    folder: Annotated[
        Path, Argument(metavar="DIR", help="A new or empty folder.", show_default=False)
    ],
) -> None:
    """Write a git and DVC project that runs the paper's studies."""
    from collage.cli.project import LIBRARY, TEMPLATE, create

    create(folder)
    if LIBRARY.parent == TEMPLATE:
        print(f"The code and the settings are those now in {TEMPLATE}, with any edits.")
    active = f" with the environment {sys.prefix} activated" * (sys.prefix != sys.base_prefix)
    print(f"Wrote {folder}. Next,{active or ' run'}:\n  cd {shlex.quote(str(folder))}")
    if not all(map(find_spec, ("dvc", "mlflow", "matplotlib", "torchvision"))):
        print("  pip install -r requirements.txt")
    print("  dvc repro    # with the default settings, about 30 minutes on 2 cores")
