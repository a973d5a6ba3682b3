"""What a stage can log to its run. No method here raises or waits because of the server."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from collage.support.files import read_bytes, read_json
from stages.support import paths
from stages.tracking import origin
from stages.tracking.sender import Sender

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from PIL.Image import Image


def flatten(tree: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Turn nested mappings into one with dotted keys: {"a": {"b": 1}} becomes {"a.b": 1}."""
    flat = {}
    for key, value in tree.items():
        if isinstance(value, Mapping):
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


class Tracker:
    """Logs to one MLflow run. `Tracker()`, without a sender, logs nothing.

    Attributes:
        sender: The queue through which the entries reach MLflow.
        run_id: The run's id, which is empty until MLflow has created the run.
    """

    def __init__(self, sender: Sender | None = None) -> None:
        self.sender = sender
        self.run_id = ""
        self._logged_keys: set[str] = set()

    def send(self, call: Callable[["MlflowClient", str], object]) -> None:
        """Queue `call(client, run_id)`. It is skipped if the run could not be created."""

        def call_on_run(client: "MlflowClient") -> None:
            if self.run_id:
                call(client, self.run_id)

        if self.sender:
            self.sender.send(call_on_run)

    def params(self, values: Mapping[str, Any]) -> None:
        """Log params, which may be nested.

        A key that has already been logged is skipped, because MLflow does not let a param change.
        """
        flat = flatten(values)
        new = {key: str(value) for key, value in flat.items() if key not in self._logged_keys}
        self._logged_keys.update(new)

        def log(client: "MlflowClient", run_id: str) -> None:
            from mlflow.entities import Param

            client.log_batch(run_id, params=[Param(key, value) for key, value in new.items()])

        self.send(log)

    def metrics(self, values: Mapping[str, Any], step: int = 0) -> None:
        """Log numbers. The names of nested values are joined with dots."""
        flat = flatten(values)
        milliseconds = int(1000 * time.time())

        def log(client: "MlflowClient", run_id: str) -> None:
            from mlflow.entities import Metric

            batch = [Metric(name, float(value), milliseconds, step) for name, value in flat.items()]
            client.log_batch(run_id, batch)

        self.send(log)

    def picture(self, name: str, image: "Image", step: int | None = None) -> None:
        """Attach an image to the run as NAME.png, or during training as NAME/step_STEP.png."""
        file = f"{name}.png" if step is None else f"{name}/step_{step:07}.png"
        self.send(lambda client, run_id: client.log_image(run_id, image, file))

    def files(self, *files: Path) -> None:
        """Attach files to the run."""

        def log(file: Path, client: "MlflowClient", run_id: str) -> None:
            client.log_artifact(run_id, str(file))

        for file in files:
            self.send(partial(log, file))

    def dataset(self, name: str, content: bytes) -> None:
        """Record the run's dataset by its name, with a hash of `content` as its version."""
        self.send(partial(origin.log_dataset, name, origin.digest(content)))

    def dataset_from_file(self, about: Path) -> None:
        """Record the dataset that an about.json describes, and the params that it was made with."""
        if not about.exists():
            return
        description = read_json(about)
        self.params(description.get("params", {}))
        self.dataset(description["data"], read_bytes(about))

    def tag_as_training_of(self, model: Path) -> None:
        """Mark this run as the training of a model file, so that `models` can find it."""
        model_hash = origin.digest(read_bytes(model))
        self.send(lambda client, run_id: client.set_tag(run_id, origin.MODEL_TAG, model_hash))

    def models(self, *models: Path) -> None:
        """Attach model files, log the params of their training, and link to its curves."""
        self.files(*models)
        for model in models:
            params_file = paths.params_of(model)
            if params_file.exists():
                self.params(read_json(params_file))
        model_hashes = [origin.digest(read_bytes(model)) for model in models]
        self.send(partial(origin.link_curves, model_hashes))
