"""`python -m stages.parallel` on a small pipeline whose stages only wait, and note when they ran."""

import json
import re
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

from tests.helpers import ROOT
from tests.helpers.project import environment_in, free_port, stages_run, wait_for

pytestmark = pytest.mark.slow

WORK = """
import json, os, sys, time
from pathlib import Path

name, *awaited = sys.argv[1:]
began = time.time()
Path(f"{name}.pid").write_text(str(os.getpid()))
while not all(Path(file).exists() for file in awaited):
    time.sleep(0.02)
if name == "bad":
    sys.exit("error: no luck")
time.sleep(0.3)
Path(name).write_text(json.dumps([began, time.time(), os.environ["DVC_STAGE"], os.environ.get("OMP_NUM_THREADS")]))
"""


class Toy:
    def __init__(self, folder):
        self.root, self.started = folder / "a 50% toy?", []
        self.environment = environment_in(folder) | {"PYTHONPATH": str(ROOT)}
        self.environment.pop("OMP_NUM_THREADS", None)
        (self.root / ".dvc").mkdir(parents=True)
        (self.root / ".dvc/config").write_text(
            "[core]\nno_scm = true\nanalytics = false\ncheck_update = false\n"
        )
        (self.root / "work.py").write_text(WORK)
        (self.root / "params.yaml").write_text(
            (ROOT / "params.yaml").read_text(), encoding="utf-16"
        )

    def declare(self, **stages):
        """Each stage's words: the stages that it needs, files to wait for (with a dot), and `alone`."""
        declared = {
            name: {
                "cmd": " ".join(
                    ["python work.py", name, *(word for word in words.split() if "." in word)]
                ),
                "deps": ["work.py", *(word for word in words.split() if word in stages)],
                "outs": [name],
                "meta": {"alone": "alone" in words},
            }
            for name, words in stages.items()
        }
        (self.root / "dvc.yaml").write_text(json.dumps({"stages": declared}))

    def start(self, *command):
        pipes = {
            "stdout": subprocess.PIPE,
            "stderr": subprocess.STDOUT,
            "text": True,
            "start_new_session": True,
        }
        # In a background job Ctrl-C is ignored, and children would inherit that.
        pipes["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        self.started.append(
            psutil.Popen(
                [sys.executable, "-m", *command], cwd=self.root, env=self.environment, **pipes
            )
        )
        return self.started[-1]

    def run(self, *command):
        process = self.start(*command)
        return process.communicate(timeout=120)[0], process.returncode

    def stale(self):
        return set(
            json.loads(re.search(r"(?m)^\{.*\}", self.run("dvc", "status", "--json")[0])[0])
        )  # among warnings

    def note(self, name):
        return json.loads((self.root / name).read_text())

    def process(self, name, beside):
        wait_for(lambda: (file := self.root / f"{name}.pid").exists() and file.read_text(), beside)
        return psutil.Process(self.note(f"{name}.pid"))


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.fixture
def toy(tmp_path):
    yield (toy := Toy(tmp_path))
    for process in toy.started:
        with suppress(psutil.NoSuchProcess):
            for each in (*process.children(recursive=True), process):
                each.kill()


def test_stages_overlap_unless_alone_and_a_failure_stops_only_what_follows(toy):
    # Neither of the first two can end unless the other has begun.
    toy.declare(one="two.pid", two="one.pid", timed="alone", last="one two", bad="", after="bad")
    output, status = toy.run("stages.parallel", "--jobs", "2")
    assert status == 1 and "error: no luck" in output and "Traceback" not in output
    assert output.endswith("error: bad failed, so after did not run\n")
    notes = {name: toy.note(name) for name in ("one", "two", "last", "timed")}
    assert notes["last"][0] > max(notes["one"][1], notes["two"][1])
    assert all(notes["timed"][0] > notes[name][1] for name in ("one", "two", "last"))
    assert (notes["one"][2], notes["one"][3] is None, notes["timed"][3]) == ("one", False, None)
    assert toy.stale() == {"bad", "after"}
    (toy.root / "last").unlink()
    output, status = toy.run("stages.parallel", "last")
    assert (status, stages_run(output), toy.note("last")) == (0, set(), notes["last"])
    assert toy.run("stages.parallel", "lost")[1] == 1


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_stopping_it_leaves_no_process_and_keeps_what_has_finished(toy, ending):
    toy.declare(first="", endless="first never.txt")
    run = toy.start("stages.parallel", "--jobs", "1")
    stage, family = toy.process("endless", run), run.children(recursive=True)
    listening = [
        one for each in (run, *family) for one in each.net_connections() if one.status == "LISTEN"
    ]
    assert {one.laddr.ip for one in listening} == {"127.0.0.1"}
    run.send_signal(ending)
    output = run.communicate(timeout=60)[0]
    assert ending == signal.SIGKILL or (
        is_gone(stage) and run.returncode == 130 and "Traceback" not in output
    )
    wait_for(lambda: all(map(is_gone, family)))
    assert toy.stale() == {"endless"}


def test_on_a_cluster_a_killed_workers_stage_moves_on_and_a_cancelled_one_ends(toy):
    address = f"tcp://127.0.0.1:{free_port()}"
    quiet = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    toy.start("distributed.cli.dask_scheduler", "--host", address, *quiet)
    for _ in range(2):
        toy.start(
            "distributed.cli.dask_worker",
            address,
            "--host=127.0.0.1",
            "--nthreads=1",
            "--no-nanny",
            *quiet,
        )
    toy.declare(moved="go.txt", endless="moved never.txt")
    run = toy.start("stages.parallel", "--scheduler", address)
    first = toy.process("moved", run)
    next(process for process in toy.started if process in first.parents()).kill()
    wait_for(lambda: is_gone(first), run)
    (toy.root / "go.txt").touch()
    endless = toy.process("endless", run)
    run.kill()
    run.wait()  # DVC takes a zombie for the living holder of its lock
    wait_for(lambda: is_gone(endless))
    assert toy.stale() == {"endless"}
