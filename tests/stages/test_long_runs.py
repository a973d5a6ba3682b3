"""Real stages that are killed, diverge, lose their tracking server, or use several processes."""

import importlib
import os
import shutil
import signal
import socket
from contextlib import nullcontext, suppress
from typing import NamedTuple

import numpy as np
import psutil
import pytest
from safetensors.torch import load_file

from stages.params import load
from tests.helpers import ROOT
from tests.helpers.project import Project, free_port, wait_for

pytestmark = pytest.mark.slow

TRAIN = ("python", "-m", "stages.train_collage", "low")
MODEL = "data/models/collage_low.safetensors"
# This takes several seconds, and the first checkpoint is written after one.
LONG_TRAINING = {"compressor": {"training": {"steps": 400}}}


class LoggedRun(NamedTuple):
    name: str
    status: str
    error: str | None = None


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    # The first release's params.yaml, which has no `distributed` section.
    project = Project(tmp_path_factory.mktemp("long"), ROOT / "tests/stored/0.1.0/params.yaml")
    project.build("codec_patches", "digits", "photos", "start", "code_block_dct")
    return project


@pytest.fixture
def project(built):
    params = (built.root / "params.yaml").read_bytes()
    yield built
    (built.root / "params.yaml").write_bytes(params)
    for folder in ("models", "checkpoints"):
        shutil.rmtree(built.root / "data" / folder, ignore_errors=True)


def checkpoints(project):
    return list(project.root.glob("data/checkpoints/[!.]*.safetensors"))


def finish(process):
    """Wait for a process to succeed, and return its output."""
    out, err = process.communicate(timeout=300)
    assert process.returncode == 0, out + err
    return out + err


def logged_runs(project, store="mlflow.db"):
    """Return the runs in an MLflow database, oldest first."""
    error = "(select value from tags where key = 'error' and tags.run_uuid = runs.run_uuid)"
    rows = project.query(f"select name, status, {error} from runs order by start_time", store)
    return [LoggedRun(*row) for row in rows]


def test_a_killed_training_resumes_to_the_same_bytes_but_not_under_other_code(project):
    project.edit(LONG_TRAINING)
    process = project.start("dvc", "repro", "train_collage@low")
    wait_for(lambda: checkpoints(project), process)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()

    # With other code it starts afresh, which also gives the result of an uninterrupted run.
    code = project.root / "collage/nn/convmixer.py"
    original = code.read_text()
    code.write_text(original + "# another version\n")
    assert "resuming" not in finish(project.start(*TRAIN))
    uninterrupted = (project.root / MODEL).read_bytes()
    code.write_text(original)

    # An edit to support code does not count as other code.
    with (project.root / "collage/support/errors.py").open("a") as support_code:
        support_code.write("# a comment\n")
    output = finish(project.start("dvc", "repro", "train_collage@low"))
    assert "resuming after step" in output
    assert "step 400 of" not in output
    assert (project.root / MODEL).read_bytes() == uninterrupted
    assert checkpoints(project) == []
    assert logged_runs(project)[-3:] == [
        LoggedRun("train collage low", "FAILED", "the process was killed"),
        LoggedRun("train collage low", "FINISHED"),
        LoggedRun("train collage low", "FINISHED"),
    ]


def test_a_diverging_run_stops_saves_nothing_and_shows_as_failed(project):
    project.edit({"compressor": {"training": {"learning_rate": 1e30}}})
    output = project.run(*TRAIN, fails=True)
    assert output.startswith("error: collage_low diverged")
    assert not (project.root / MODEL).exists()
    message = output.removeprefix("error: ").strip()
    assert logged_runs(project)[-1] == LoggedRun("train collage low", "FAILED", message)


def test_a_stage_that_fails_outside_a_run_shows_as_failed_too(project):
    project.edit({"aerial": {"test_size": 9000}})
    project.run("python", "-m", "stages.crop", fails=True)
    run = logged_runs(project)[-1]
    assert (run.name, run.status) == ("crop", "FAILED")
    assert "camera.png" in run.error


@pytest.mark.parametrize("silent", [False, True])
def test_an_unreachable_server_is_reported_before_any_work(project, silent):
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        if silent:
            server.listen()  # accepts the connection, but never answers
        host, port = server.getsockname()
        uri = f"http://me:secret@{host}:{port}"
        output = project.run("python", "-m", "stages.start", fails=True, MLFLOW_TRACKING_URI=uri)
    cause = "no answer within 5 s" if silent else "Connection refused"
    expected = f"error: cannot reach the MLflow server at http://{host}:{port}: {cause}"
    assert output.startswith(expected)


def test_a_shared_server_gets_the_run_and_its_loss_costs_no_training(project):
    port = free_port()
    store = "--backend-store-uri=sqlite:///server.db"
    quiet = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_DISABLE_TELEMETRY": "true"}
    server = project.start(
        "mlflow", "server", store, "--host=127.0.0.1", f"--port={port}", "--workers=1", **quiet
    )
    remote = {"MLFLOW_TRACKING_URI": f"http://127.0.0.1:{port}"}

    def answers():
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as connection:
            connection.sendall(b"GET /health HTTP/1.0\r\n\r\n")
            return b"200" in connection.recv(64)

    try:
        wait_for(answers, server)
        project.run("python", "-m", "stages.score", "block_dct", **remote)
        assert logged_runs(project, "server.db") == [LoggedRun("block_dct", "FINISHED")]
        assert list(project.root.glob("mlartifacts/1/*/artifacts/test_*.png"))
        project.edit(LONG_TRAINING)
        training = project.start(*TRAIN, **remote)
        wait_for(lambda: checkpoints(project), training)
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.communicate()
    output = finish(training)
    assert "lost the MLflow server" in output
    assert "Traceback" not in output
    assert (project.root / MODEL).exists()


def test_two_processes_from_params_give_one_run_and_the_same_model(project):
    project.edit({"compressor": {"training": {"learning_rate": 1e-2}}})
    project.run(*TRAIN)
    alone = load_file(project.root / MODEL)
    earlier_runs = logged_runs(project)

    project.edit({"distributed": {"processes": 2}})
    output = finish(project.start("dvc", "repro", "train_collage@low"))
    assert "Running stage 'train_collage@low'" in output
    assert "warning" not in output
    assert logged_runs(project) == [*earlier_runs, LoggedRun("train collage low", "FINISHED")]

    together = load_file(project.root / MODEL)
    largest_difference = max((together[name] - alone[name]).abs().mean() for name in alone)
    assert 0 < largest_difference < 1e-5


@pytest.mark.parametrize("early", [False, True])
def test_killing_the_stage_ends_its_processes_and_a_hangup_under_nohup_does_not(project, early):
    project.edit({"distributed": {"processes": 2}, "compressor": {"training": {"steps": 10**6}}})
    process = project.start("nohup", *TRAIN)
    launcher = psutil.Process(process.pid)
    if early:
        wait_for(lambda: len(launcher.children()) >= 2, process)
    else:
        wait_for(lambda: checkpoints(project), process)
    workers = launcher.children()
    try:
        if not early:
            os.killpg(process.pid, signal.SIGHUP)
            ended, _ = psutil.wait_procs([launcher, *workers], timeout=2)
            assert ended == []
        process.kill()
        process.communicate(timeout=60)  # the pipes close only when the workers have ended too
        assert len(workers) == 2
    finally:
        for worker in workers:
            with suppress(psutil.NoSuchProcess):
                worker.kill()


def test_a_node_that_is_not_expected_does_not_train_alone(project):
    assert "COLLAGE_NODE must be below" in project.run(*TRAIN, fails=True, COLLAGE_NODE="1")


def add_second_node(project, folder):
    """Set the project up for two nodes, and copy it to `folder` for the second one."""
    project.edit({"distributed": {"nodes": 2, "address": f"127.0.0.1:{free_port()}"}})
    left_out = shutil.ignore_patterns("mlflow.db", ".git", ".dvc")
    return shutil.copytree(project.root, folder, ignore=left_out)


def start_on_both_nodes(project, second_node, *command):
    loopback = next(name for _, name in socket.if_nameindex() if name.startswith("lo"))
    environment = {"GLOO_SOCKET_IFNAME": loopback, "PYTHONDONTWRITEBYTECODE": "1"}
    first = project.start(*command, **environment)
    second = project.start(*command, cwd=second_node, COLLAGE_NODE="1", **environment)
    return first, second


def test_of_two_nodes_only_the_first_writes_and_logs(project, tmp_path):
    second_node = add_second_node(project, tmp_path / "other")
    before = set(tmp_path.rglob("*"))
    for node in start_on_both_nodes(project, second_node, "python", "-m", "stages.train_codec"):
        finish(node)
    assert (project.root / "data/models/codec.safetensors").exists()
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    "command",
    [
        "train_vae vdvae vae_training 1",
        "code_coin",
        "fractalize",
        "train_tuned",
        "coin_longer",
        "half_vae",
        "ablate_collage",
        "ablate_tuned",
        "ablate_codec",
        "ablate_vae collage_vae vae_training",
    ],
)
def test_no_other_training_writes_in_a_process_that_does_not_lead(project, monkeypatch, command):
    def modification_times():
        return {
            path: path.stat().st_mtime_ns
            for path in project.root.rglob("*")
            if "checkpoints" not in path.parts and path.is_file()
        }

    name, *arguments = command.split()
    module = importlib.import_module(f"stages.{name}")
    before = modification_times()
    monkeypatch.chdir(project.root)
    monkeypatch.setattr("stages.training.checkpoints.code_hash", lambda: b"")
    module.main.run(load(), arguments, nullcontext(), is_main_process=False)
    assert checkpoints(project)
    assert modification_times() == before


def test_nodes_with_other_data_do_not_train(project, tmp_path):
    second_node = add_second_node(project, tmp_path / "other")
    crops = second_node / "data/crops/train.npy"
    np.save(crops, np.load(crops)[::-1])
    for node in start_on_both_nodes(project, second_node, *TRAIN):
        _, error = node.communicate(timeout=300)
        assert node.returncode == 1
        assert "differ in their params, code, data" in error
        assert "Traceback" not in error
