"""Train one VAE at one β. Arguments: the model's section, its training's section, and β."""

import numpy as np
import torch

from collage.generative import VAE
from collage.generative.training import train_vae
from collage.images.tensors import to_image
from collage.sheets import sheet
from stages import paths
from stages.launch import training_stage
from stages.runner import Job
from stages.schema import Vae, VaeTraining
from stages.trainer import resumable, schedule


@training_stage("seed", "device", "{0}", "{1}", experiment="generation")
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
        tracker.picture("samples", sheet([to_image(digit) for digit in model.sample(64, seed=seed)]))


if __name__ == "__main__":
    main()
