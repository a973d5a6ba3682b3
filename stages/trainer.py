"""What the training stages share: the device, curves in MLflow, and resuming after an interruption."""

import hashlib
import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from collage.training import Run, Schedule, pick_device
from stages.paths import home
from stages.runner import Job
from stages.schema import Training
from stages.tracking import Tracker


def schedule(training: Training) -> Schedule:
    return Schedule(**{**training.model_dump(), "betas": tuple(training.betas)})


@contextmanager
def resumable(job: Job, name: str, tracker: Tracker, data: np.ndarray) -> Iterator[Run]:
    """A run whose checkpoint belongs to these params, this code and this data, and goes once the block is done.

    It is no output of the stage, since DVC deletes those before a stage starts.
    """
    digest = hashlib.sha256(json.dumps([job.arguments, job.params]).encode())
    digest.update(np.ascontiguousarray(data).data)
    for module_name, module in sorted(sys.modules.items()):
        if module_name.split(".")[0] in ("collage", "stages", "__main__") and module.__file__:
            digest.update(Path(module.__file__).read_bytes())
    checkpoint = home() / "data" / "checkpoints" / f"{name}-{digest.hexdigest()[:16]}.safetensors"
    device = pick_device(job.params["device"])
    yield Run(name, job.params["seed"], device, checkpoint, lambda step, means: tracker.metrics({"train": means}, step))
    checkpoint.unlink(missing_ok=True)
