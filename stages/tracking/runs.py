"""Runs in MLflow. Nothing here raises, or waits for long, because of the server."""

import json
import os
import platform
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil

from collage.support.errors import CollageError, tell
from collage.support.files import read_bytes, read_json, write_json
from stages.support import paths
from stages.tracking import origin
from stages.tracking.server import Courier
from stages.tracking.store import artifacts_uri, is_local, named_uri, shown_uri

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from PIL.Image import Image


def flatten(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in tree.items():
        flat.update(
            flatten(value, f"{prefix}{key}.")
            if isinstance(value, Mapping)
            else {f"{prefix}{key}": value}
        )
    return flat


class Tracker:
    """Logs to one run. Without a courier it does nothing."""

    def __init__(self, courier: Courier | None = None) -> None:
        self.courier = courier
        self.run_id = ""  # until the server has given one
        self._keys: set[str] = set()

    def send(self, call: Callable[["MlflowClient", str], object]) -> None:
        if self.courier:
            self.courier.send(lambda client: self.run_id and call(client, self.run_id))

    def params(self, values: Mapping[str, Any]) -> None:
        """MLflow takes each key once, so the first value stands."""
        new = {key: str(value) for key, value in flatten(values).items() if key not in self._keys}
        self._keys |= new.keys()

        def log(client: "MlflowClient", run_id: str) -> None:
            from mlflow.entities import Param

            client.log_batch(run_id, params=[Param(*entry) for entry in new.items()])

        self.send(log)

    def dataset(self, about: Path) -> None:
        """Name the data that this about.json describes, and add the params that made them."""
        if about.exists():
            facts = read_json(about)
            self.params(facts.get("params", {}))
            self.data(facts["data"], read_bytes(about))

    def data(self, name: str, content: bytes) -> None:
        self.send(partial(origin.log_dataset, name, origin.digest(content)))

    def produced(self, model: Path) -> None:
        value = origin.digest(read_bytes(model))
        self.send(lambda client, run_id: client.set_tag(run_id, origin.MODEL_TAG, value))

    def trained(self, *models: Path) -> None:
        """Add the params with which these model files were trained, and links to their curves."""
        for params in filter(Path.exists, map(paths.params_of, models)):
            self.params(read_json(params))
        self.send(
            partial(origin.link_curves, [origin.digest(read_bytes(model)) for model in models])
        )

    def metrics(self, values: Mapping[str, Any], step: int = 0) -> None:
        """Nested names are joined with dots."""
        flat, now = flatten(values), int(1000 * time.time())

        def log(client: "MlflowClient", run_id: str) -> None:
            from mlflow.entities import Metric

            client.log_batch(
                run_id, [Metric(name, float(value), now, step) for name, value in flat.items()]
            )

        self.send(log)

    def picture(self, name: str, image: "Image") -> None:
        self.send(lambda client, run_id: client.log_image(run_id, image, f"{name}.png"))

    def files(self, *files: Path) -> None:
        def log(file: Path, client: "MlflowClient", run_id: str) -> None:
            client.log_artifact(run_id, str(file))

        for file in files:
            self.send(partial(log, file))


def experiment_id(client: "MlflowClient", name: str) -> str:
    if found := client.get_experiment_by_name(name):
        if found.lifecycle_stage == "deleted":
            client.restore_experiment(found.experiment_id)
        return str(found.experiment_id)
    location = artifacts_uri(name) if is_local() else None
    # The tag tells the UI that these are trainings, not traces of a language model.
    return client.create_experiment(
        name, location, {"mlflow.experimentKind": "custom_model_development"}
    )


def _open_runs() -> Path:
    """The folder with a note for each run that this machine has opened in this store, and not yet closed."""
    key = origin.digest(f"{platform.node()} {named_uri()}".encode())[:16]
    return paths.home() / paths.CHECKPOINTS / f"runs-{key}"


def _note(run_id: str, error: str | None) -> None:
    """Say how the run is to end if this process does not get to close it."""
    write_json(
        _open_runs() / f"{run_id}.json",
        {"pid": os.getpid(), "born": psutil.Process().create_time(), "error": error},
    )


def _close(error: str | None, client: "MlflowClient", run_id: str) -> None:
    if error:
        client.set_tag(run_id, "error", error[:1000])
    client.set_terminated(run_id, "FAILED" if error else "FINISHED")
    (_open_runs() / f"{run_id}.json").unlink(missing_ok=True)


def _is_alive(note: Mapping[str, Any]) -> bool:
    try:
        owner = psutil.Process(note["pid"])
        return (
            abs(owner.create_time() - note["born"]) < 2 and owner.status() != psutil.STATUS_ZOMBIE
        )
    except psutil.NoSuchProcess:
        return False


def _close_abandoned(client: "MlflowClient") -> None:
    from mlflow.exceptions import MlflowException

    for file in _open_runs().glob("[!.]*.json"):
        try:
            note = json.loads(file.read_bytes())
            if _is_alive(note):
                continue
        except (psutil.Error, OSError, ValueError):
            continue
        try:
            client.set_tag(
                file.stem,
                "incomplete",
                "closed after its process had ended; its last entries may be missing",
            )
            _close(note["error"], client, file.stem)
        except MlflowException as error:
            # A run that has since been deleted is given up. For a server that is only away, the note stays.
            if error.error_code not in ("RESOURCE_DOES_NOT_EXIST", "INVALID_PARAMETER_VALUE"):
                raise
            file.unlink(missing_ok=True)


def close_abandoned_runs() -> None:
    """Those of processes that were killed, or that outlived the server. Else they would show as running for ever."""
    if any(_open_runs().glob("*.json")):
        (courier := Courier()).send(_close_abandoned)
        courier.close()


@contextmanager
def tracked(experiment: str, name: str, params: Mapping[str, Any]) -> Iterator[Tracker]:
    """One run. If the block raises, it ends as failed, with the reason in its tag `error`."""
    courier = Courier()
    tracker = Tracker(courier)
    tags = origin.source_tags()
    within = tags.get("COLLAGE_STUDY") or tags.get("DVC_EXP_NAME")

    def begin(client: "MlflowClient") -> None:
        title = f"{name} ({within})" if within else name
        tracker.run_id = client.create_run(
            experiment_id(client, experiment), tags=tags, run_name=title
        ).info.run_id
        _note(tracker.run_id, "the process was killed")

    courier.send(_close_abandoned)
    courier.send(begin)
    tracker.params(params)
    error = None
    try:
        courier.wait()  # or it would count towards what the block times
        yield tracker
    except BaseException as raised:
        error = (
            str(raised) or type(raised).__name__ if isinstance(raised, Exception) else "interrupted"
        )
        raise
    finally:
        if tracker.run_id:
            with suppress(CollageError):
                _note(tracker.run_id, error)
        tracker.send(partial(_close, error))
        if left := courier.close():
            tell(
                f"warning: {left} entries did not reach MLflow at {shown_uri()}. The stage's own files are whole"
            )
