"""Extracting data from wheels, with the real pip but no network."""

import hashlib
import subprocess
import zipfile

import pytest

from collage import CollageError
from collage.datasets import wheels
from collage.datasets.wheels import Wheel, extract

pytestmark = pytest.mark.slow


def test_a_temporary_environment_is_made_if_pip_is_missing(tmp_path, monkeypatch):
    monkeypatch.setattr(wheels, "find_spec", lambda name: None)
    python = wheels._python_with_pip(tmp_path)
    version = subprocess.check_output([python, "-m", "pip", "--version"], text=True)
    assert str(tmp_path) in version


def test_a_wheel_is_accepted_only_with_its_hash(tmp_path, monkeypatch):
    file = tmp_path / "scenes-1.0-py3-none-any.whl"
    member = "scenes/data/a b.png"
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(member, "pixels")
        metadata = "Metadata-Version: 2.1\nName: scenes\nVersion: 1.0\n"
        archive.writestr("scenes-1.0.dist-info/METADATA", metadata)
        archive.writestr("scenes-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\nTag: py3-none-any\n")
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(tmp_path))

    wrong_hash = "0" * 64
    with pytest.raises(CollageError, match="HASHES"):
        extract(Wheel("scenes==1.0", wrong_hash, [member]), tmp_path / "out")

    right_hash = hashlib.sha256(file.read_bytes()).hexdigest()
    extract(Wheel("scenes==1.0", right_hash, [member]), tmp_path / "out")
    assert (tmp_path / "out/a b.png").read_text() == "pixels"
