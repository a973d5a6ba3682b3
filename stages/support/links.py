"""Warn of data that DVC cannot watch."""

from pathlib import Path

from collage.datasets.aerial import linked_folders
from collage.support.errors import warn


def warn_of_linked_folders(source: Path, stage: str) -> None:
    """Print a warning for each symbolic link to a folder in `source`.

    DVC does not follow such links inside a dependency, so it misses changes behind them.

    Args:
        source: The folder of images that a stage depends on.
        stage: The name of that stage.
    """
    for link in linked_folders(source):
        warn(
            f"{link} is a link to a folder, so DVC will not notice when its images change. Run "
            f"`dvc repro --force --single-item {stage}` when they do, or link each file instead "
            "(cp -rs)."
        )
