"""A checkpoint belongs to one combination of params, code and data."""

from pathlib import Path

import numpy as np
import pytest

from collage import CollageError
from stages.runner import Job
from stages.tracking import Tracker
from stages.training import checkpoints
from stages.training.trainer import resumable


def test_code_that_is_edited_while_a_stage_starts_is_not_trusted(monkeypatch):
    script = Path(checkpoints.__file__)
    monkeypatch.setattr("sys.argv", [str(script)])
    monkeypatch.setattr(checkpoints, "STARTED", script.stat().st_mtime - 1)
    checkpoints.code_hash.cache_clear()
    with pytest.raises(CollageError, match="changed while the stage was starting"):
        checkpoints.code_hash()


def test_other_params_or_data_have_other_checkpoints(monkeypatch):
    monkeypatch.setattr(checkpoints, "code_hash", lambda: b"")

    def checkpoint(seed, data):
        job = Job("art", arguments=[], params={"seed": seed, "device": "cpu"})
        return resumable(job, "model", Tracker(), data).checkpoint

    data = np.zeros((2, 3))
    assert checkpoint(0, data) == checkpoint(0, data.copy())
    paths = [
        checkpoint(0, data),
        checkpoint(1, data),
        checkpoint(0, data + 1),
        checkpoint(0, data.T),
    ]
    assert len(set(paths)) == len(paths)
