"""Keep measured times outside DVC, each under the hash of the result that was timed.

A time differs from run to run. As an output of its stage it would never match dvc.lock, and DVC
would train an identical model again after every `git checkout`.
"""

import hashlib
from pathlib import Path
from typing import Any

from collage.support.files import read_bytes, read_json, write_json
from stages.support import paths

KEY_DIGITS = 16


def key_of(result: Path) -> str:
    """Return the key for the times of a result, such as a model file."""
    return hashlib.sha256(read_bytes(result)).hexdigest()[:KEY_DIGITS]


def record(key: str, times: object) -> None:
    """Store seconds, or nested mappings of them."""
    write_json(_file(key), times)


def look_up(key: str) -> Any:
    """Return what was recorded, or None if this project has not measured it."""
    file = _file(key)
    return read_json(file) if file.exists() else None


def _file(key: str) -> Path:
    return paths.real_project() / paths.TIMINGS / f"{key}.json"
