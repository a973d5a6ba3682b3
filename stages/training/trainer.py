"""What the training stages share: the device, curves in MLflow, and resuming after an interruption."""

import hashlib
import json
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
import torch

from collage.support.devices import pick_device
from collage.support.errors import CollageError
from collage.support.files import write_json
from collage.training import Run, Schedule
from collage.training.parallel import from_first, mean_of_all, processes
from stages import STARTED
from stages.runner import Job
from stages.support import paths
from stages.support.dependencies import ROOT, code_of
from stages.support.sections import Training
from stages.tracking import Tracker


def schedule(training: Training) -> Schedule:
    return Schedule(**{**training.model_dump(), "betas": tuple(training.betas)})


@cache
def code_hash() -> bytes:
    """A hash of the running script's code deps."""
    script = Path(sys.argv[0]).resolve()
    files = [
        ROOT / file
        for file in sorted(
            code_of(script.relative_to(ROOT) if script.is_relative_to(ROOT) else script)
        )
    ]
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()
    # Else the old code might run, and leave a checkpoint in the new one's name.
    if edited := [file for file in files if STARTED < file.stat().st_mtime <= time.time()]:
        raise CollageError(f"{edited[0].name} changed while the stage was starting; run it again")
    return digest


def resumable(
    job: Job, name: str, tracker: Tracker, *data: np.ndarray, curves: str = "train", number: int = 0
) -> Run:
    """A run whose checkpoint belongs to these params, this code and this data, and goes once the stage has succeeded.

    It is no output of the stage, since DVC deletes those before a stage starts.
    number: of its seed, counted from the `seed` of params.yaml.
    """
    name, curves = (f"{text}_seed_{number}" if number else text for text in (name, curves))
    shapes = [(array.shape, array.dtype.str) for array in data]
    digest = hashlib.sha256(
        json.dumps([job.arguments, job.params, shapes, processes(), torch.__version__]).encode()
    )
    digest.update(code_hash())
    for array in data:
        digest.update(np.ascontiguousarray(array).data)
    device = pick_device(job.params["device"])
    agrees = from_first(digest.digest(), device) == digest.digest()
    if mean_of_all(torch.tensor(float(not agrees), device=device)):
        raise CollageError(
            "the nodes of this training differ in their params, code, data or version of torch"
        )
    checkpoint = paths.home() / paths.CHECKPOINTS / f"{name}-{digest.hexdigest()[:16]}.safetensors"
    job.scratch.append(checkpoint)
    return Run(
        name,
        job.params["seed"] + number,
        device,
        checkpoint,
        lambda step, means: tracker.metrics({curves: means}, step),
    )


def hand_over(job: Job, tracker: Tracker, model: Path) -> None:
    """Let the stage that scores this model file find its training's params and curves."""
    write_json(paths.params_of(model), job.params)
    tracker.produced(model)
