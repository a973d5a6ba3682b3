"""Train one VAE at one β. Arguments: the model's section, its training's section, and β."""

import numpy as np
import torch

from collage.generative.models import VAE
from collage.generative.training import train_vae
from stages import paths
from stages.generation.schema import Vae, VaeTraining
from stages.launch import training_stage
from stages.runner import Job
from stages.trainer import hand_over, resumable, schedule


@training_stage("seed", "device", "{0}", "{1}")
def main(job: Job, seed: int, device: str, architecture: Vae, settings: VaeTraining) -> None:
    kind, _, beta = job.arguments
    name, digits = paths.vae_name(kind, beta), np.load(paths.DIGITS / "train.npy")
    torch.manual_seed(seed)
    model = VAE(**architecture.model_dump())
    with job.tracked(f"train {kind} beta {beta}", model=kind, beta=beta) as tracker:
        plan, run = schedule(settings.training), resumable(job, name, tracker, digits)
        seconds = train_vae(model, torch.from_numpy(digits), float(beta), settings.kl_warmup, plan, run)
        if not job.leads:
            return
        model.save(paths.vae_file(name))
        tracker.metrics({"training_s": seconds})
        hand_over(job, tracker, paths.vae_file(name))


if __name__ == "__main__":
    main()
