"""Writing files."""

import os

import pytest

from collage import CollageError
from collage.support.files import atomic, write_bytes


def test_a_failed_write_loses_nothing(tmp_path):
    (tmp_path / "kept").write_text("old")
    with pytest.raises(CollageError, match="cannot write"), atomic(tmp_path / "kept") as scratch:
        scratch.write_text("half")
        raise OSError("disk full")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept", "old")]


def test_a_link_is_written_through_and_a_pipe_is_left_alone(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "target")
    write_bytes(tmp_path / "link", b"new")
    assert (tmp_path / "target").read_bytes() == b"new"
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(CollageError, match="not an ordinary file"):
        write_bytes(tmp_path / "pipe", b"new")
