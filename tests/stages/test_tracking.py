"""Logging to a server that comes and goes, which is simulated by a mock of MLflow's client."""

import json
import os
import shutil
import sqlite3
from contextlib import closing
from unittest import mock

import psutil
import pytest
from mlflow.exceptions import MlflowException
from mlflow.protos.databricks_pb2 import INTERNAL_ERROR, RESOURCE_DOES_NOT_EXIST

from collage import CollageError
from stages.tracking import close_abandoned_runs, open_runs, sender, store, tracked
from stages.tracking.views import save_views


class FakeServer:
    def __init__(self):
        self.up = True
        self.client = mock.MagicMock()
        self.client.create_run.return_value.info.run_id = "run"

    def connect(self):
        if not self.up:
            raise ConnectionRefusedError("Connection refused")
        return self.client

    def steps(self):
        """Return the step of each batch of metrics that has arrived."""
        steps = []
        for call in self.client.log_batch.call_args_list:
            if "params" not in call.kwargs:
                _, metrics = call.args
                steps.append(metrics[0].step)
        return steps


def all_processes_gone():
    return mock.patch.object(psutil, "Process", side_effect=psutil.NoSuchProcess(1))


@pytest.fixture
def remote(monkeypatch, tmp_path):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "mock://server")
    monkeypatch.setenv("COLLAGE_HOME", str(tmp_path))
    fake = FakeServer()
    monkeypatch.setattr(store, "connect", fake.connect)
    monkeypatch.setattr(sender, "RETRY_SECONDS", 0.01)
    monkeypatch.setattr(sender, "SERVER_TIMEOUT_SECONDS", 1)
    return fake


def test_a_server_that_comes_back_gets_what_it_missed_in_order(remote):
    with tracked("art", "it", {}) as tracker:
        remote.up = False
        for step in range(3):
            tracker.metrics({"loss": 1.0}, step)
        assert tracker.sender.wait() == 3
        assert remote.steps() == []
        remote.up = True
    assert remote.steps() == [0, 1, 2]
    remote.client.set_terminated.assert_called_once_with("run", "FINISHED")


def test_a_run_that_outlives_the_server_is_closed_later_as_it_ended(remote, capsys):
    with tracked("art", "it", {}):
        remote.up = False
    assert "did not reach" in capsys.readouterr().err
    remote.up = True
    close_abandoned_runs()
    remote.client.set_terminated.assert_not_called()  # its process still lives
    with all_processes_gone():
        close_abandoned_runs()
    remote.client.set_terminated.assert_called_once_with("run", "FINISHED")
    assert remote.client.set_tag.call_args.args[:2] == ("run", "incomplete")


@pytest.mark.parametrize(
    ("code", "records_left"), [(INTERNAL_ERROR, 1), (RESOURCE_DOES_NOT_EXIST, 0)]
)
def test_an_abandoned_run_is_given_up_only_if_it_is_gone(remote, tmp_path, code, records_left):
    open_runs.record_run("run", "the process was killed")
    remote.client.set_tag.side_effect = MlflowException("no", code)
    with all_processes_gone():
        close_abandoned_runs()
    assert len(list(tmp_path.rglob("run.json"))) == records_left


def test_a_refused_entry_holds_up_no_other(remote, capsys):
    remote.client.log_image.side_effect = PermissionError("no artifacts here")
    with tracked("art", "it", {}) as tracker:
        tracker.picture("samples", None)
        tracker.metrics({"loss": 1.0}, 7)
    assert remote.steps() == [7]
    assert "no artifacts here" in capsys.readouterr().err


def test_a_studys_view_shows_the_score_and_then_the_params_that_one_stage_was_tried_with():
    def run(stage, **params):
        return mock.Mock(data=mock.Mock(tags={"DVC_STAGE": stage}, params=params))

    client = mock.MagicMock()
    client.get_experiment_by_name.return_value.experiment_id = "7"
    client.search_runs.return_value = [
        run("a", rate="1", kind="a"),
        run("b", kind="b"),
        run("a", rate="2", kind="a"),
    ]
    assert save_views(client)["generation"].startswith("/#/experiments/7/runs?")
    _compression, generation, _art = client.set_experiment_tag.call_args_list
    _, _, saved = generation.args
    state = json.loads(saved)
    assert state["selectedColumns"][:3] == [
        "metrics.`validation.negative_elbo`",
        "params.`rate`",
        "metrics.`validation.rate`",
    ]
    assert state["orderByKey"] == "metrics.`validation.negative_elbo`"
    assert state["orderByAsc"] is True


@pytest.fixture
def own_store(monkeypatch, tmp_path):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/mlflow.db")
    monkeypatch.setenv("COLLAGE_HOME", str(tmp_path))
    return tmp_path / "mlflow.db"


def test_the_store_of_an_older_mlflow_is_refused_with_the_command_that_upgrades_it(own_store):
    store.connect()
    old_store = shutil.copy(own_store, own_store.with_name("old.db"))
    with closing(sqlite3.connect(old_store)) as database, database:
        database.execute("update alembic_version set version_num = '451aebb31d03'")
    with (
        mock.patch.dict(os.environ, MLFLOW_TRACKING_URI=f"sqlite:///{old_store}"),
        pytest.raises(CollageError, match=r"run: mlflow db upgrade sqlite:///.*old\.db$"),
        tracked("art", "it", {}),
    ):
        pytest.fail("the work began")


def test_a_damaged_store_is_refused(own_store):
    own_store.write_text("not a database" * 100)
    with pytest.raises(CollageError, match="not a database"), tracked("art", "it", {}):
        pytest.fail("the work began")
