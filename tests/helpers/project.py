"""A project as `collage init` writes it, with tiny settings and its own data, that runs offline."""

import json
import os
import re
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing
from pathlib import Path

import skimage.data
from PIL import Image

from collage.cli.project import create
from stages.params import read_yaml
from stages.profile import write_params
from tests.helpers import ROOT
from tests.helpers.digits import fake_digits, write_idx

WAIT_SECONDS = 180
FORKING_DVC = ROOT / "tests/helpers/forking_dvc.py"


def stages_run(output):
    """Return the names of the stages that DVC's output says were run."""
    return set(re.findall(r"Running stage '(.+)'", output))


def wait_for(condition, process=None):
    """Wait until `condition()` is true. Fail if that takes too long, or `process` ends first."""
    deadline = time.monotonic() + WAIT_SECONDS
    while not condition():
        if process is not None:
            assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.02)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        _, port = listener.getsockname()
        return port


def environment_in(folder):
    """Return the test's environment, without anything that points DVC, git or MLflow elsewhere."""
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("MLFLOW", "DVC", "GIT_", "COLLAGE"))
    }
    # With this set, every stage would compile the project's copy of the code again.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment["PIP_NO_INDEX"] = "1"
    environment["DVC_SITE_CACHE_DIR"] = str(folder / "site")
    return environment


def write_scenes(folder):
    folder.mkdir()
    for name in ("astronaut", "camera", "coffee"):
        pixels = getattr(skimage.data, name)()
        Image.fromarray(pixels[100:260, 100:260]).save(folder / f"{name}.png")


def write_digits(folder):
    folder.mkdir()
    write_idx(folder / "train-images-idx3-ubyte.gz", fake_digits(16))
    write_idx(folder / "t10k-images-idx3-ubyte", fake_digits(6, seed=1))


class Project:
    """A new project in `folder`/project, whose settings are `params` with tiny.yaml applied."""

    def __init__(self, folder, params=ROOT / "params.yaml"):
        self.root = folder / "project"
        self.scenes = folder / "my scenes"
        self.environment = environment_in(folder)

        create(self.root)
        write_scenes(self.scenes)
        write_digits(folder / "digits")
        tiny = read_yaml(ROOT / "tests/helpers/tiny.yaml")
        sources = {
            "aerial": {"source": str(self.scenes)},
            "mnist": {"source": str(folder / "digits")},
        }
        write_params(self.root / "params.yaml", tiny, sources, base=params)
        self.run("git", "config", "user.name", "test")
        self.run("git", "config", "user.email", "test@example.com")

    def start(self, *command, cwd=None, **environment):
        """Start a command in a process group of its own, with extra environment variables."""
        return subprocess.Popen(
            command,
            cwd=cwd or self.root,
            env=self.environment | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def run(self, *command, fails=False, **options):
        """Run a command, and return its stdout. If it is meant to fail, its stderr is appended."""
        process = self.start(*command, **options)
        out, err = process.communicate()
        failed = process.returncode != 0
        assert failed == fails, out + err
        return out + err if fails else out

    def repro(self, *arguments):
        """Run `dvc repro`, and return the names of the stages that ran."""
        return stages_run(self.run("dvc", "repro", *arguments))

    def build(self, *targets):
        """Do what `dvc repro` does, but faster for many stages, and return its output."""
        return self.run("python", str(FORKING_DVC), "repro", *targets)

    def stale(self):
        """Return the names of the stages that are out of date."""
        return set(json.loads(self.run("dvc", "status", "--json")))

    def edit(self, changes):
        """Change values in params.yaml."""
        write_params(self.root / "params.yaml", changes, base=self.root / "params.yaml")

    def report(self, name):
        """Read a JSON file in reports/."""
        return json.loads((self.root / "reports" / name).read_text())

    def query(self, sql, store="mlflow.db"):
        """Return the rows of a query to MLflow's database."""
        with closing(sqlite3.connect(self.root / store)) as connection:
            return connection.execute(sql).fetchall()
