"""Turn a stage's params into the seed, schedule and device of a training.

This file decides what a training computes, so every training stage lists it in dvc.yaml.
"""

from pathlib import Path

import numpy as np

from collage.support.devices import pick_device
from collage.support.files import write_json
from collage.training import Run, Schedule
from stages.runner import Job
from stages.support import paths, timings
from stages.support.sections import Seeds, Training
from stages.tracking import Tracker
from stages.training.checkpoints import checkpoint_path


def schedule(training: Training) -> Schedule:
    """Convert a `training` section of params.yaml to the training loop's settings."""
    settings = training.model_dump()
    settings["betas"] = tuple(training.betas)
    return Schedule(**settings)


def seed_numbers(seeds: Seeds) -> list[int]:
    """Return the numbers of the seeds that the param `seeds` stands for, in ascending order."""
    return list(range(seeds)) if isinstance(seeds, int) else sorted(set(seeds))


def resumable(
    job: Job, name: str, tracker: Tracker, *data: np.ndarray, curves: str = "train", number: int = 0
) -> Run:
    """Set up a training that logs its curves and resumes after an interruption.

    Its checkpoint is deleted once the whole stage has succeeded.

    Args:
        job: The running stage, which must declare the params `seed` and `device`.
        name: The name of the training in progress bars, messages and its checkpoint's file name.
        tracker: The MLflow run that gets the curves.
        *data: The training data. A checkpoint is resumed only with the same data.
        curves: The prefix of the curves' names in MLflow.
        number: Which of the seeds to use. The training's seed is `seed + number`.

    Returns:
        The `Run` to pass to the training loop.

    Raises:
        CollageError: If the device is not available, or the nodes of a distributed training do
            not have the same params, code and data.
    """
    if number != 0:  # seed number 0 keeps the plain names
        name = f"{name}_seed_{number}"
        curves = f"{curves}_seed_{number}"

    def log_curves(step: int, means: dict[str, float]) -> None:
        tracker.metrics({curves: means}, step)

    device = pick_device(job.params["device"])
    checkpoint = checkpoint_path(job, name, data, device)
    job.delete_on_success.append(checkpoint)
    return Run(
        name=name,
        seed=job.params["seed"] + number,
        device=device,
        checkpoint=checkpoint,
        report=log_curves,
        precision=job.params.get("precision", "bfloat16"),
    )


def record_training(job: Job, tracker: Tracker, model: Path, seconds: float | None = None) -> None:
    """Record how a model file was made, so that the stage that scores it can log that too.

    The stage's params are saved beside the model, and the MLflow run is tagged with its hash.

    Args:
        job: The running stage.
        tracker: The MLflow run of the training.
        model: The model file, which must already have been written.
        seconds: The time that the training took, if it is to be recorded.
    """
    write_json(paths.params_of(model), job.params)
    tracker.tag_as_training_of(model)
    if seconds is not None:
        timings.record(timings.key_of(model), seconds)
        tracker.metrics({"training_s": seconds})
