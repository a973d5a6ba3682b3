"""Sample data taken out of published wheels, which pip fetches but never installs."""

import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path, PurePosixPath

from collage.support.errors import CollageError
from collage.support.files import write_bytes


@dataclass(frozen=True)
class Wheel:
    requirement: str
    sha256: str
    members: Sequence[str]


def _python_with_pip(scratch: Path) -> str:
    """This one, or else a throwaway environment's: those that uv makes have no pip."""
    if find_spec("pip"):
        return sys.executable
    if subprocess.run(
        [sys.executable, "-m", "venv", scratch / "venv"], capture_output=True
    ).returncode:
        raise CollageError(
            "the sample data are fetched with pip, which this Python lacks: run `uv pip install pip`"
        )
    return str(scratch / "venv" / ("Scripts" if os.name == "nt" else "bin") / "python")


def extract(wheel: Wheel, folder: Path) -> None:
    """Download the wheel, have pip check its hash, and write the members into `folder` under their own names."""
    with tempfile.TemporaryDirectory() as scratch:
        pins = Path(scratch, "pins.txt")
        pins.write_text(f"{wheel.requirement} --hash=sha256:{wheel.sha256}\n")
        options = [
            "--quiet",
            "--no-deps",
            "--only-binary=:all:",
            "--ignore-requires-python",
            "--require-hashes",
        ]
        command = [
            _python_with_pip(Path(scratch)),
            "-m",
            "pip",
            "download",
            *options,
            "-r",
            str(pins),
            "-d",
            scratch,
        ]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            errors = [line for line in done.stderr.splitlines() if line.startswith("ERROR")] or [
                done.stderr.strip()
            ]
            raise CollageError(f"pip could not fetch {wheel.requirement}: {errors[0]}")
        with zipfile.ZipFile(next(Path(scratch).glob("*.whl"))) as archive:
            for member in wheel.members:
                write_bytes(folder / PurePosixPath(member).name, archive.read(member))
