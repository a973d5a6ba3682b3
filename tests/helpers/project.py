"""A project as `collage init` writes it, with tiny settings and data of its own, that runs offline."""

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


def stages_run(output):
    return set(re.findall(r"Running stage '(.+)'", output))


def wait_for(condition, process=None):
    deadline = time.monotonic() + 180
    while not condition():
        assert process is None or process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.02)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def environment_in(folder):
    """The test's own, without what would point DVC, git or MLflow elsewhere."""
    kept = {
        key: value
        for key, value in os.environ.items()
        if not key.startswith(("MLFLOW", "DVC", "GIT_", "COLLAGE"))
    }
    kept.pop(
        "PYTHONDONTWRITEBYTECODE", None
    )  # or every stage would compile the project's copy of the code
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return kept | {"PATH": path, "PIP_NO_INDEX": "1", "DVC_SITE_CACHE_DIR": str(folder / "site")}


class Project:
    def __init__(self, folder, params=ROOT / "params.yaml"):
        self.root, self.scenes, self.environment = (
            folder / "project",
            folder / "my scenes",
            environment_in(folder),
        )
        create(self.root)
        self.scenes.mkdir()
        for name in ("astronaut", "camera", "coffee"):
            Image.fromarray(getattr(skimage.data, name)()[100:260, 100:260]).save(
                self.scenes / f"{name}.png"
            )
        (folder / "digits").mkdir()
        write_idx(folder / "digits/train-images-idx3-ubyte.gz", fake_digits(16))
        write_idx(folder / "digits/t10k-images-idx3-ubyte", fake_digits(6, seed=1))
        sources = {
            "aerial": {"source": str(self.scenes)},
            "mnist": {"source": str(folder / "digits")},
        }
        write_params(
            self.root / "params.yaml",
            read_yaml(ROOT / "tests/helpers/tiny.yaml"),
            sources,
            base=params,
        )
        self.run("git", "config", "user.name", "test")
        self.run("git", "config", "user.email", "test@example.com")

    def start(self, *command, cwd=None, **environment):
        pipes = {
            "stdout": subprocess.PIPE,
            "stderr": subprocess.PIPE,
            "text": True,
            "start_new_session": True,
        }
        return subprocess.Popen(
            command, cwd=cwd or self.root, env=self.environment | environment, **pipes
        )

    def run(self, *command, fails=False, **options):
        """Its stdout; if it is to fail, also its stderr."""
        out, err = (process := self.start(*command, **options)).communicate()
        assert bool(process.returncode) == fails, out + err
        return out + err * fails

    def repro(self, *arguments):
        return stages_run(self.run("dvc", "repro", *arguments))

    def build(self, *targets):
        """As `dvc repro`, and quicker for many stages. Gives what it printed."""
        return self.run("python", str(ROOT / "tests/helpers/forking_dvc.py"), "repro", *targets)

    def stale(self):
        return set(json.loads(self.run("dvc", "status", "--json")))

    def edit(self, changes):
        write_params(self.root / "params.yaml", changes, base=self.root / "params.yaml")

    def report(self, name):
        return json.loads((self.root / "reports" / name).read_text())

    def query(self, sql, store="mlflow.db"):
        with closing(sqlite3.connect(self.root / store)) as connection:
            return connection.execute(sql).fetchall()
