"""Train one VAE at one β, once for each seed.

The arguments are the model's section of params.yaml, its training's section, and β.
"""

import numpy as np
import torch

from collage.generative.models import VAE
from collage.generative.training import train_vae
from collage.support.files import read_bytes, write_bytes
from collage.training import Run
from stages.generation.schema import Vae, VaeTraining
from stages.runner import Job
from stages.support import paths
from stages.training.launch import training_stage
from stages.training.trainer import hand_over, resumable, schedule


def train_new_vae(
    architecture: Vae, settings: VaeTraining, digits: np.ndarray, run: Run, beta: float
) -> tuple[VAE, float]:
    """Build a VAE and train it.

    Args:
        architecture: The model's section of params.yaml.
        settings: Its training's section.
        digits: Shape (count, side, side), uint8.
        run: The seed, device and checkpoints of the training.
        beta: The weight of the KL term.

    Returns:
        The model, and the seconds that its training took.
    """
    torch.manual_seed(run.seed)
    model = VAE(**architecture.model_dump(), side=digits.shape[1])
    plan = schedule(settings.training)
    seconds = train_vae(model, torch.from_numpy(digits), beta, settings.kl_warmup, plan, run)
    return model, seconds


@training_stage("seed", "seeds", "device", "{0}", "{1}")
def main(
    job: Job, seed: int, seeds: int, device: str, architecture: Vae, settings: VaeTraining
) -> None:
    model_name, _, beta = job.arguments
    name = paths.vae_name(model_name, beta)
    digits = np.load(paths.DIGITS / "train.npy")

    with job.tracked(f"train {model_name} beta {beta}", model=model_name, beta=beta) as tracker:
        for number in range(seeds):
            run = resumable(job, name, tracker, digits, number=number)
            model, seconds = train_new_vae(architecture, settings, digits, run, float(beta))
            if job.leads:
                model.save(paths.trial_model("vaes", name, number))
                tracker.metrics({"training_s": seconds}, step=number)

        if job.leads:
            # The report's tables and pictures use the model of the first seed.
            first_seed = paths.trial_model("vaes", name, number=0)
            write_bytes(paths.vae_file(name), read_bytes(first_seed))
            hand_over(job, tracker, paths.vae_file(name))


if __name__ == "__main__":
    main()
