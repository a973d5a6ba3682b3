"""Train a Collage VAE on halved digits for each seed, decode it at 2×, and compare that with the whole digits."""

import numpy as np
import torch
from einops import reduce

from collage.generative.evaluation import magnification_psnr
from stages.generation.held_out import held_out_digits
from stages.generation.schema import Vae, VaeTraining
from stages.generation.train_vae import trained
from stages.report.trials import write_trial
from stages.runner import Job
from stages.support import paths
from stages.training.launch import training_stage
from stages.training.trainer import resumable

MAX_STEPS = 20_000  # so small a model has no use for the paper's millions
# The paper's geometry at half its size.
HALF = {
    "levels": [
        {
            "size": 7,
            "width": 16,
            "kernel": 3,
            "encoder_blocks": 1,
            "latent_blocks": 0,
            "latents": 0,
        },
        {
            "size": 1,
            "width": 96,
            "kernel": 1,
            "encoder_blocks": 1,
            "latent_blocks": 2,
            "latents": 10,
        },
    ],
    "collage": {
        "range_size": 7,
        "overlap": 0,
        "domain_size": 14,
        "domain_stride": 14,
        "learned_domains": 30,
        "gain": 400.0,
        "unrolled_steps": 2,
    },
}


@training_stage("seed", "seeds", "device", "vae_training")
def main(job: Job, seed: int, seeds: int, device: str, settings: VaeTraining) -> None:
    training = settings.training.model_copy(
        update={"steps": min(settings.training.steps, MAX_STEPS)}
    )
    settings = settings.model_copy(update={"training": training})
    sums = reduce(
        np.load(paths.DIGITS / "train.npy").astype(np.uint16), "b (i 2) (j 2) -> b i j", "sum"
    )
    halved, rows = ((sums + 2) // 4).astype(np.uint8), []
    with job.tracked("half vae") as tracker:
        for number in range(seeds):
            run = resumable(job, "half_vae", tracker, halved, number=number)
            model, _ = trained(Vae.model_validate(HALF), settings, 1.0, halved, run)
            torch.manual_seed(seed)
            rows.append(magnification_psnr(model, held_out_digits().to(run.device)))
        if job.leads:
            write_trial("half_vae", {"collage_vae": rows}, tracker)


if __name__ == "__main__":
    main()
