"""Real stages that are killed, diverge, lose their tracking server, or run in several processes."""

import importlib
import os
import shutil
import signal
import socket
from contextlib import nullcontext, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from safetensors.torch import load_file

from collage import CollageError
from stages.params import load
from stages.runner import Job
from stages.tracking import Tracker
from stages.training import checkpoints as naming
from stages.training.trainer import resumable
from tests.helpers import ROOT
from tests.helpers.project import Project, free_port, wait_for

pytestmark = pytest.mark.slow

TRAIN = ("python", "-m", "stages.train_collage", "low")
MODEL = "data/models/collage_low.safetensors"
LONG = {
    "compressor": {"training": {"steps": 400}}
}  # several seconds, and the first checkpoint comes after one


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    # The first release's params.yaml, which has no `distributed` section.
    project = Project(tmp_path_factory.mktemp("long"), ROOT / "tests/stored/0.1.0/params.yaml")
    project.build("codec_patches", "digits", "photos", "start")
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
    out, err = process.communicate(timeout=300)
    assert process.returncode == 0, out + err
    return out + err


def last_runs(project, count, store="mlflow.db"):
    error = "(select value from tags where key = 'error' and tags.run_uuid = runs.run_uuid)"
    return project.query(f"select name, status, {error} from runs order by start_time", store)[
        -count:
    ]


def test_a_killed_training_resumes_to_the_same_bytes_but_not_under_other_code(project):
    project.edit(LONG)
    process = project.start("dvc", "repro", "train_collage@low")
    wait_for(lambda: checkpoints(project), process)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    code = project.root / "collage/nn/convmixer.py"
    original = code.read_text()
    code.write_text(original + "# another version\n")
    assert "resuming" not in finish(project.start(*TRAIN))
    unbroken = (project.root / MODEL).read_bytes()
    code.write_text(original)
    with (project.root / "collage/support/errors.py").open("a") as plumbing:
        plumbing.write("# no other version\n")
    output = finish(project.start("dvc", "repro", "train_collage@low"))
    assert "resuming after step" in output and "step 400 of" not in output
    assert ((project.root / MODEL).read_bytes(), checkpoints(project)) == (unbroken, [])
    assert [run[1:] for run in last_runs(project, 3)] == [
        ("FAILED", "the process was killed"),
        *[("FINISHED", None)] * 2,
    ]


def test_code_that_is_edited_during_the_start_is_not_trusted(monkeypatch):
    monkeypatch.setattr("sys.argv", [naming.__file__])
    monkeypatch.setattr(naming, "STARTED", Path(naming.__file__).stat().st_mtime - 1)
    with pytest.raises(CollageError, match="changed while the stage was starting"):
        naming.code_hash.__wrapped__()


def test_other_params_or_data_have_other_checkpoints(monkeypatch):
    monkeypatch.setattr(naming, "code_hash", bytes)

    def checkpoint(seed, data):
        return resumable(
            Job("art", [], {"seed": seed, "device": "cpu"}), "it", Tracker(), data
        ).checkpoint

    data = np.zeros((2, 3))
    assert checkpoint(0, data) == checkpoint(0, data.copy())
    assert (
        len(
            {
                checkpoint(0, data),
                checkpoint(1, data),
                checkpoint(0, data + 1),
                checkpoint(0, data.T),
            }
        )
        == 4
    )


def test_a_diverging_run_stops_saves_nothing_and_shows_as_failed(project):
    project.edit({"compressor": {"training": {"learning_rate": 1e30}}})
    output = project.run(*TRAIN, fails=True)
    assert output.startswith("error: collage_low diverged") and not (project.root / MODEL).exists()
    assert last_runs(project, 1) == [
        ("train collage low", "FAILED", output.removeprefix("error: ").strip())
    ]


def test_a_stage_that_fails_outside_a_run_shows_as_failed_too(project):
    project.edit({"aerial": {"test_size": 9000}})
    project.run("python", "-m", "stages.crop", fails=True)
    ((name, status, error),) = last_runs(project, 1)
    assert (name, status, "camera.png" in error) == ("crop", "FAILED", True)


@pytest.mark.parametrize("silent", [False, True])
def test_an_unreachable_server_is_reported_before_any_work(project, silent):
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        if silent:
            own.listen()
        address = f"127.0.0.1:{own.getsockname()[1]}"
        output = project.run(
            "python",
            "-m",
            "stages.start",
            fails=True,
            MLFLOW_TRACKING_URI=f"http://me:secret@{address}",
        )
    cause = "no answer within 5 s" if silent else "Connection refused"
    assert output.startswith(f"error: cannot reach the MLflow server at http://{address}: {cause}")


def test_a_shared_server_gets_the_run_and_its_loss_costs_no_training(project):
    port, store = free_port(), "--backend-store-uri=sqlite:///server.db"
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
        project.run("python", "-m", "stages.score_block_dct", **remote)
        assert last_runs(project, 9, "server.db") == [("block_dct", "FINISHED", None)]
        assert list(project.root.glob("mlartifacts/1/*/artifacts/low.png"))
        project.edit(LONG)
        training = project.start(*TRAIN, **remote)
        wait_for(lambda: checkpoints(project), training)
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.communicate()
    output = finish(training)
    assert "lost the MLflow server" in output and "Traceback" not in output
    assert (project.root / MODEL).exists()


def test_two_processes_from_params_give_one_run_and_the_same_model(project):
    project.edit({"compressor": {"training": {"learning_rate": 1e-2}}})
    project.run(*TRAIN)
    alone, runs = load_file(project.root / MODEL), last_runs(project, 999)
    project.edit({"distributed": {"processes": 2}})
    output = finish(project.start("dvc", "repro", "train_collage@low"))
    assert "Running stage 'train_collage@low'" in output and "warning" not in output
    assert last_runs(project, 999) == [*runs, ("train collage low", "FINISHED", None)]
    together = load_file(project.root / MODEL)
    assert 0 < max((together[name] - alone[name]).abs().mean() for name in alone) < 1e-5


@pytest.mark.parametrize("early", [False, True])
def test_killing_the_stage_ends_its_processes_and_a_hangup_under_nohup_does_not(project, early):
    project.edit({"distributed": {"processes": 2}, "compressor": {"training": {"steps": 10**6}}})
    process = project.start("nohup", *TRAIN)
    wait_for(
        lambda: psutil.Process(process.pid).children()[1:] if early else checkpoints(project),
        process,
    )
    workers = psutil.Process(process.pid).children()
    try:
        if not early:
            os.killpg(process.pid, signal.SIGHUP)
            assert psutil.wait_procs([psutil.Process(process.pid), *workers], timeout=2)[0] == []
        process.kill()
        process.communicate(timeout=60)  # the pipes close only when the workers have gone too
        assert len(workers) == 2
    finally:
        for worker in workers:
            with suppress(psutil.NoSuchProcess):
                worker.kill()


def test_a_node_that_is_not_expected_does_not_train_alone(project):
    assert "COLLAGE_NODE must be below" in project.run(*TRAIN, fails=True, COLLAGE_NODE="1")


def on_two_nodes(project, other, *command, spoil=lambda: None):
    project.edit({"distributed": {"nodes": 2, "address": f"127.0.0.1:{free_port()}"}})
    shutil.copytree(project.root, other, ignore=shutil.ignore_patterns("mlflow.db", ".git", ".dvc"))
    spoil()
    loopback = {
        "GLOO_SOCKET_IFNAME": next(
            name for _, name in socket.if_nameindex() if name.startswith("lo")
        )
    }
    loopback["PYTHONDONTWRITEBYTECODE"] = "1"
    command = ("python", "-m", *command)
    return project.start(*command, **loopback), project.start(
        *command, cwd=other, COLLAGE_NODE="1", **loopback
    )


def test_of_two_nodes_only_the_first_writes_and_logs(project, tmp_path):
    nodes = on_two_nodes(project, tmp_path / "other", "stages.train_codec")
    before = set(tmp_path.rglob("*"))
    for node in nodes:
        finish(node)
    assert (project.root / "data/models/codec.safetensors").exists()
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize(
    "command",
    [
        *(
            "train_vae vdvae vae_training 1",
            "score_coin",
            "fractalize",
            "train_tuned",
            "coin_longer",
            "half_vae",
        ),
        *("ablate_collage", "ablate_tuned", "ablate_codec", "ablate_vae collage_vae vae_training"),
    ],
)
def test_no_other_training_writes_in_a_process_that_does_not_lead(project, monkeypatch, command):
    def files():
        return {
            path: path.stat().st_mtime_ns
            for path in project.root.rglob("*")
            if "checkpoints" not in path.parts and path.is_file()
        }

    name, *arguments = command.split()
    module, before = importlib.import_module(f"stages.{name}"), files()
    monkeypatch.chdir(project.root)
    monkeypatch.setattr(naming, "code_hash", bytes)
    module.main.run(load(), arguments, nullcontext(), leads=False)
    assert checkpoints(project) and files() == before


def test_nodes_with_other_data_do_not_train(project, tmp_path):
    crops = tmp_path / "other/data/crops/train.npy"
    nodes = on_two_nodes(
        project, tmp_path / "other", *TRAIN[2:], spoil=lambda: np.save(crops, np.load(crops)[::-1])
    )
    for node in nodes:
        error = node.communicate(timeout=300)[1]
        assert (
            node.returncode,
            "differ in their params, code, data" in error,
            "Traceback" in error,
        ) == (
            1,
            True,
            False,
        )
