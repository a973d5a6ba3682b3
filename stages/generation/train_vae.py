"""Train one VAE at one β, once for each seed.

The arguments are the model's section of params.yaml, its training's section, and β.
"""

from dataclasses import replace
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from collage.generative.network.likelihoods import to_intensities
from collage.generative.network.models import VAE
from collage.generative.network.training import train_vae
from collage.support.files import read_bytes, read_json, write_bytes, write_json
from collage.training import Run
from stages.generation.progress import log_progress
from stages.generation.schema import Vae, VaeTraining
from stages.runner import Job
from stages.support import paths
from stages.support.sections import Seeds
from stages.tracking import Tracker
from stages.training.launch import training_stage
from stages.training.trainer import record_training, resumable, schedule, seed_numbers

MAX_VALIDATIONS = 25
MIN_STEPS_BETWEEN_VALIDATIONS = 100
MAX_CURVE_IMAGES = 1000
VALIDATION_BATCH_SIZE = 100

Curve = dict[str, float]  # the negative ELBO on the validation images, by the number of steps


def train_new_vae(
    architecture: Vae, settings: VaeTraining, digits: np.ndarray, run: Run, beta: float
) -> tuple[VAE, float]:
    """Build a VAE and train it.

    Args:
        architecture: The model's section of params.yaml.
        settings: Its training's section.
        digits: Shape (count, side, side) or (count, side, side, 3), uint8.
        run: The seed, device and checkpoints of the training.
        beta: The weight of the KL term.

    Returns:
        The model, and the seconds that its training took.
    """
    torch.manual_seed(run.seed)
    model = VAE(
        **architecture.model_dump(),
        side=digits.shape[1],
        channels=1 if digits.ndim == 3 else 3,
        likelihood=read_json(paths.LIKELIHOOD),
    )
    plan = schedule(settings.training)
    seconds = train_vae(model, torch.from_numpy(digits), beta, settings.kl_warmup, plan, run)
    return model, seconds


def negative_elbo(model: VAE, images: Tensor) -> float:
    """Estimate the mean negative ELBO in nats, from one sample of the latents for each image."""
    torch.manual_seed(0)  # the same noise at every call, so that a curve's points are comparable
    terms = [model(batch) for batch in images.split(VALIDATION_BATCH_SIZE)]
    by_image = torch.cat([term.rate + term.distortion for term in terms])
    return by_image.mean().item()


def with_validation(
    job: Job, run: Run, steps: int, tracker: Tracker, prefix: str
) -> tuple[Run, Curve]:
    """Add validation to a run.

    Args:
        job: The running stage.
        run: What `resumable` gave.
        steps: The length of the training.
        tracker: The MLflow run that gets the curve and the pictures.
        prefix: The name of the curve in MLflow.

    Returns:
        The new run, and the curve that fills as it trains.
    """
    pixels = torch.from_numpy(np.load(paths.DIGITS / "validation.npy")[:MAX_CURVE_IMAGES])
    if len(pixels) == 0:
        return run, {}
    images = to_intensities(pixels).to(run.device)

    # The curve is kept beside the checkpoint, so that an interruption loses none of it.
    assert run.checkpoint is not None
    file = run.checkpoint.with_suffix(".json")
    job.delete_on_success.append(file)
    curve: Curve = read_json(file) if file.exists() else {}

    def validate(step: int, module: nn.Module) -> None:
        model = cast(VAE, module)
        loss = round(negative_elbo(model, images), 3)
        curve[str(step)] = loss
        write_json(file, curve)
        tracker.metrics({prefix: {"negative_elbo": loss}}, step)
        log_progress(tracker, prefix, model, images, step)

    count = max(steps // MIN_STEPS_BETWEEN_VALIDATIONS, 1)
    count = min(count, MAX_VALIDATIONS)
    return replace(run, validate=validate, validations=count), curve


# {0} and {1} stand for the first two arguments, which name sections of params.yaml.
@training_stage("seed", "seeds", "device", "{0}", "{1}")
def main(
    job: Job, seed: int, seeds: Seeds, device: str, architecture: Vae, settings: VaeTraining
) -> None:
    model_name, _, beta = job.arguments
    name = paths.vae_name(model_name, beta)
    digits = np.load(paths.DIGITS / "train.npy")
    numbers = seed_numbers(seeds)
    budget = settings.training.model_dump(include={"steps", "batch_size"})

    with job.tracked(f"train {model_name} beta {beta}", model=model_name, beta=beta) as tracker:
        for number in numbers:
            prefix = "validation" if number == 0 else f"validation_seed_{number}"
            run = resumable(job, name, tracker, digits, number=number)
            run, curve = with_validation(job, run, settings.training.steps, tracker, prefix)
            model, seconds = train_new_vae(architecture, settings, digits, run, float(beta))
            if job.is_main_process:
                file = paths.trial_model("vaes", name, number)
                model.save(file)
                write_json(file.with_suffix(".json"), {"budget": budget, "curve": curve})
                tracker.metrics({"training_s": seconds}, step=number)

        if job.is_main_process:
            # The report's tables and pictures use the model of the first seed.
            first_seed = paths.trial_model("vaes", name, numbers[0])
            write_bytes(paths.vae_file(name), read_bytes(first_seed))
            record_training(job, tracker, paths.vae_file(name))


if __name__ == "__main__":
    main()
