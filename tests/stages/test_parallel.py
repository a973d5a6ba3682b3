"""`python -m stages.parallel` on a toy pipeline, whose stages only wait and note when they ran."""

import hashlib
import json
import re
import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest
from dvc.lock import Lock

from collage import CollageError
from collage.cli.cluster import local_cluster
from stages.parallel.schedule import _status_of
from tests.helpers import ROOT
from tests.helpers.project import environment_in, free_port, stages_run, wait_for

pytestmark = pytest.mark.slow

# Every stage runs this script, with its own name and the files that it waits for as arguments.
WORK = """
import json, os, sys, time
from pathlib import Path

name, *awaited = sys.argv[1:]
start = time.time()
Path(f"{name}.pid").write_text(str(os.getpid()))
while not all(Path(file).exists() for file in awaited):
    time.sleep(0.02)
if name == "bad":
    sys.exit("error: no luck")
time.sleep(0.3)
result = {
    "start": start,
    "end": time.time(),
    "stage": os.environ["DVC_STAGE"],
    "threads": os.environ.get("OMP_NUM_THREADS"),
}
Path(name).write_text(json.dumps(result))
"""
DVC_CONFIG = "[core]\nno_scm = true\nanalytics = false\ncheck_update = false\n"


def restore_ctrl_c():
    """A background job ignores Ctrl-C, and its children would inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def listening_addresses(processes):
    connections = [each for process in processes for each in process.net_connections()]
    return {each.laddr.ip for each in connections if each.status == psutil.CONN_LISTEN}


class Toy:
    """A DVC project with an awkward folder name, and a params.yaml in UTF-16."""

    def __init__(self, folder):
        self.root = folder / "a 50% toy?"
        self.stages = {}
        self.started = []
        self.environment = environment_in(folder) | {"PYTHONPATH": str(ROOT)}
        self.environment.pop("OMP_NUM_THREADS", None)

        (self.root / ".dvc").mkdir(parents=True)
        (self.root / ".dvc/config").write_text(DVC_CONFIG)
        (self.root / "work.py").write_text(WORK)
        params = (ROOT / "params.yaml").read_text()
        (self.root / "params.yaml").write_text(params, encoding="utf-16")

    def add_stage(self, name, needs=(), waits_for=(), alone=False):
        """Declare a stage that needs other stages, and runs until some files exist."""
        self.stages[name] = {
            "cmd": " ".join(["python work.py", name, *waits_for]),
            "deps": ["work.py", *needs],
            "outs": [name],
            "meta": {"alone": alone},
        }
        (self.root / "dvc.yaml").write_text(json.dumps({"stages": self.stages}))

    def start(self, module, *arguments):
        process = psutil.Popen(
            [sys.executable, "-m", module, *arguments],
            cwd=self.root,
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
            preexec_fn=restore_ctrl_c,
        )
        self.started.append(process)
        return process

    def run(self, module, *arguments):
        """Return the output and the exit status."""
        process = self.start(module, *arguments)
        output, _ = process.communicate(timeout=120)
        return output, process.returncode

    def stale(self):
        output, _ = self.run("dvc", "status", "--json")
        status = re.search(r"(?m)^\{.*\}", output)  # the output may have warnings too
        return set(json.loads(status.group()))

    def result_of(self, name):
        return json.loads((self.root / name).read_text())

    def wait_for_stage(self, name, run):
        """Wait until `run` has started a stage, and return the stage's process."""
        pid_file = self.root / f"{name}.pid"
        wait_for(lambda: pid_file.exists() and pid_file.read_text(), run)
        return psutil.Process(int(pid_file.read_text()))


@pytest.fixture
def toy(tmp_path):
    toy = Toy(tmp_path)
    yield toy
    for process in toy.started:
        with suppress(psutil.NoSuchProcess):
            for each in (*process.children(recursive=True), process):
                each.kill()


def test_stages_overlap_unless_alone_and_a_failure_stops_only_what_follows(toy):
    # Neither of the first two can end unless the other has begun.
    toy.add_stage("one", waits_for=["two.pid"])
    toy.add_stage("two", waits_for=["one.pid"])
    toy.add_stage("timed", needs=["one"], alone=True)
    toy.add_stage("last", needs=["one", "two"])
    toy.add_stage("bad")
    toy.add_stage("after", needs=["bad"])

    output, status = toy.run("stages.parallel", "--jobs", "2")
    assert status == 1
    assert "error: no luck" in output
    assert "Traceback" not in output
    assert output.endswith("error: bad failed, so after did not run\n")
    assert toy.stale() == {"bad", "after"}

    one, two, last, timed = map(toy.result_of, ["one", "two", "last", "timed"])
    assert last["start"] > max(one["end"], two["end"])
    for other in (one, two, last):
        assert timed["start"] > other["end"] or timed["end"] < other["start"]
    assert one["stage"] == "one"
    assert one["threads"] is not None
    assert timed["threads"] is None

    # A deleted output is restored from the cache.
    (toy.root / "last").unlink()
    output, status = toy.run("stages.parallel", "last")
    assert status == 0
    assert stages_run(output) == set()
    assert toy.result_of("last") == last

    _, status = toy.run("stages.parallel", "no_such_stage")
    assert status == 1


def test_timed_stages_run_in_a_row_so_that_their_scoring_can_overlap(toy):
    toy.add_stage("code_a", alone=True)
    toy.add_stage("code_b", alone=True)
    # Neither score can end unless the other has begun.
    toy.add_stage("score_a", needs=["code_a"], waits_for=["score_b.pid"])
    toy.add_stage("score_b", needs=["code_b"], waits_for=["score_a.pid"])

    output, status = toy.run("stages.parallel", "--jobs", "2")
    assert status == 0, output
    first, second = sorted(map(toy.result_of, ["code_a", "code_b"]), key=lambda run: run["start"])
    assert first["end"] < second["start"]


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_stopping_it_leaves_no_process_and_keeps_what_has_finished(toy, ending):
    toy.add_stage("first")
    toy.add_stage("endless", needs=["first"], waits_for=["never.txt"])
    run = toy.start("stages.parallel", "--jobs", "1")
    stage = toy.wait_for_stage("endless", run)
    descendants = run.children(recursive=True)
    assert listening_addresses([run, *descendants]) == {"127.0.0.1"}

    run.send_signal(ending)
    output, _ = run.communicate(timeout=60)
    if ending == signal.SIGINT:
        assert is_gone(stage)
        assert run.returncode == 130
        assert "Traceback" not in output
    wait_for(lambda: all(map(is_gone, descendants)))
    assert toy.stale() == {"endless"}


def test_on_a_cluster_a_killed_workers_stage_moves_on_and_a_cancelled_one_ends(toy):
    address = f"tcp://127.0.0.1:{free_port()}"
    no_dashboard = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker_options = ["--host=127.0.0.1", "--nthreads=1", "--no-nanny", *no_dashboard]
    toy.start("distributed.cli.dask_scheduler", "--host", address, *no_dashboard)
    workers = [toy.start("distributed.cli.dask_worker", address, *worker_options) for _ in range(2)]
    toy.add_stage("moved", waits_for=["go.txt"])
    toy.add_stage("endless", needs=["moved"], waits_for=["never.txt"])
    run = toy.start("stages.parallel", "--scheduler", address)

    first_attempt = toy.wait_for_stage("moved", run)
    (busy_worker,) = [worker for worker in workers if worker in first_attempt.parents()]
    busy_worker.kill()
    wait_for(lambda: is_gone(first_attempt), run)
    (toy.root / "go.txt").touch()

    endless = toy.wait_for_stage("endless", run)
    run.kill()
    run.wait()  # or DVC would think that the zombie process still holds its lock
    wait_for(lambda: is_gone(endless))
    assert toy.stale() == {"endless"}


def test_a_finished_stage_is_kept_while_another_command_holds_dvcs_lock(toy):
    toy.add_stage("training", waits_for=["go.txt"])
    run = toy.start("stages.parallel", "--jobs", "1")
    toy.wait_for_stage("training", run)

    with Lock(str(toy.root / ".dvc/tmp/lock")):
        (toy.root / "go.txt").touch()
        assert any("Waiting for another DVC command" in line for line in run.stdout)
    run.communicate(timeout=60)
    assert run.returncode == 0
    assert toy.stale() == set()


def test_a_run_of_this_machine_is_restored_whatever_outputs_the_lock_file_names(toy):
    toy.add_stage("training")
    toy.run("stages.parallel", "--jobs", "1")
    result = toy.result_of("training")
    own_hash = hashlib.md5((toy.root / "training").read_bytes()).hexdigest()
    lock = toy.root / "dvc.lock"
    lock.write_text(lock.read_text().replace(own_hash, "f" * 32))

    output, _ = toy.run("stages.parallel", "--jobs", "1")
    assert "'training' is cached" in output
    assert toy.result_of("training") == result
    assert own_hash in lock.read_text()


def test_an_error_of_the_system_is_reported_as_itself_and_not_as_a_dead_worker(tmp_path):
    with local_cluster(1) as pool:
        future = pool.submit(open, tmp_path / "no such folder/stage.log", "ab")
        with pytest.raises(CollageError, match="No such file or directory"):
            _status_of(future)
