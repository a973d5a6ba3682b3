"""Test whether a Collage VAE adds real detail when it magnifies.

For each seed, a small model is trained on images of half the side. What it decodes at 2× is
compared with the originals.
"""

import numpy as np
import torch
from einops import reduce

from collage.generative.evaluation import magnification_psnr
from stages.generation.held_out import groups, held_out_digits
from stages.generation.schema import Level, Vae, VaeCollage, VaeTraining
from stages.generation.train_vae import train_new_vae
from stages.report.trials import write_trial
from stages.runner import Job
from stages.support import paths
from stages.support.sections import Seeds
from stages.training.launch import training_stage
from stages.training.trainer import resumable, seed_numbers

MAX_STEPS = 20_000  # such a small model does not need the paper's millions of steps


def small_architecture(side: int) -> Vae:
    """Return a small model with the paper's geometry: four ranges, and the image as the domain."""
    half = side // 2
    return Vae(
        levels=[
            Level(size=half, width=16, kernel=3, encoder_blocks=1, latent_blocks=0, latents=0),
            Level(size=1, width=96, kernel=1, encoder_blocks=1, latent_blocks=2, latents=10),
        ],
        collage=VaeCollage(
            range_size=half,
            overlap=0,
            domain_size=side,
            domain_stride=side,
            learned_domains=30,
            gain=400.0,
            unrolled_steps=2,
        ),
    )


def halve(digits: np.ndarray) -> np.ndarray:
    """Average every 2×2 block of uint8 images of shape (count, side, side[, 3])."""
    sums = reduce(digits.astype(np.uint16), "digit (y 2) (x 2) ... -> digit y x ...", "sum")
    rounded_means = (sums + 2) // 4
    return rounded_means.astype(np.uint8)


def with_limited_steps(settings: VaeTraining) -> VaeTraining:
    """Return a copy of the settings that trains for at most `MAX_STEPS`."""
    steps = min(settings.training.steps, MAX_STEPS)
    training = settings.training.model_copy(update={"steps": steps})
    return settings.model_copy(update={"training": training})


@training_stage("seed", "seeds", "device", "vae_training")
def main(job: Job, seed: int, seeds: Seeds, device: str, settings: VaeTraining) -> None:
    settings = with_limited_steps(settings)
    digits = halve(np.load(paths.DIGITS / "train.npy"))
    architecture = small_architecture(side=digits.shape[1])

    results = {}
    with job.tracked("half vae") as tracker:
        for number in seed_numbers(seeds):
            run = resumable(job, "half_vae", tracker, digits, number=number)
            model, _ = train_new_vae(architecture, settings, digits, run, beta=1.0)

            torch.manual_seed(seed)
            test_images = held_out_digits().to(run.device)
            psnrs: dict[str, list[float]] = {}  # for each way of magnifying, one PSNR per group
            for group in groups(test_images):
                for method, psnr in magnification_psnr(model, group).items():
                    psnrs.setdefault(method, []).append(psnr)
            results[number] = psnrs
        if job.is_main_process:
            write_trial("half_vae", {"collage_vae": results}, tracker)


if __name__ == "__main__":
    main()
