"""Train one VAE at one β, for each seed. Arguments: the model's section, its training's section, and β."""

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


def trained(
    architecture: Vae, settings: VaeTraining, beta: float, digits: np.ndarray, run: Run
) -> tuple[VAE, float]:
    """digits: (count, side, side) uint8. Also gives the seconds spent."""
    torch.manual_seed(run.seed)
    model = VAE(**architecture.model_dump(), side=digits.shape[1])
    return model, train_vae(
        model, torch.from_numpy(digits), beta, settings.kl_warmup, schedule(settings.training), run
    )


@training_stage("seed", "seeds", "device", "{0}", "{1}")
def main(
    job: Job, seed: int, seeds: int, device: str, architecture: Vae, settings: VaeTraining
) -> None:
    kind, _, beta = job.arguments
    name, digits = paths.vae_name(kind, beta), np.load(paths.DIGITS / "train.npy")
    with job.tracked(f"train {kind} beta {beta}", model=kind, beta=beta) as tracker:
        for number in range(seeds):
            run = resumable(job, name, tracker, digits, number=number)
            model, seconds = trained(architecture, settings, float(beta), digits, run)
            if job.leads:
                model.save(paths.trial_model("vaes", name, number))
                tracker.metrics({"training_s": seconds}, step=number)
        if job.leads:
            write_bytes(paths.vae_file(name), read_bytes(paths.trial_model("vaes", name, 0)))
            hand_over(job, tracker, paths.vae_file(name))


if __name__ == "__main__":
    main()
