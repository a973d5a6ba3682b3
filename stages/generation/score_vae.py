"""Score one VAE of the sweep on the test digits. The arguments are the model's name and β.

The first seed gets all scores, and every seed gets those of the ELBO.
"""

import torch

from collage.arrays.tensors import to_image
from collage.evaluation.sheets import sheet
from collage.generative import VAE
from collage.support.devices import pick_device
from collage.support.files import write_json
from stages.generation.held_out import all_scores, elbo_scores, held_out_digits
from stages.runner import Job, stage
from stages.support import paths
from stages.tracking import Tracker

SHOWN_RECONSTRUCTIONS = 12
SHOWN_SAMPLES = 64


def log_pictures(tracker: Tracker, model: VAE, digits: torch.Tensor, seed: int) -> None:
    """Log two pictures to MLflow: the digits above their reconstructions, and samples."""
    both_rows = torch.cat([digits, model.reconstruct(digits)])
    reconstructions = sheet([to_image(digit) for digit in both_rows], columns=len(digits))
    tracker.picture("reconstructions", reconstructions)

    samples = model.sample(SHOWN_SAMPLES, seed=seed)
    tracker.picture("samples", sheet([to_image(digit) for digit in samples]))


@stage("seed", "device", "generation.nll_samples", experiment="generation")
def main(job: Job, seed: int, device_name: str, nll_samples: int) -> None:
    model_name, beta = job.arguments
    name = paths.vae_name(model_name, beta)
    device = pick_device(device_name)
    model = VAE.load(paths.vae_file(name)).to(device)

    with job.tracked(f"{model_name} beta {beta}", model=model_name, beta=beta) as tracker:
        scores = all_scores(model, nll_samples, seed)
        seed_files = paths.trial_models("vaes")[name]
        scores_by_seed = [elbo_scores(VAE.load(file).to(device), seed) for file in seed_files]
        write_json(paths.VAE_SCORES / f"{name}.json", {**scores, "seeds": scores_by_seed})

        tracker.metrics(scores)
        tracker.dataset(paths.DIGITS_ABOUT)
        tracker.trained(paths.vae_file(name))
        shown = held_out_digits()[:SHOWN_RECONSTRUCTIONS].to(device)
        log_pictures(tracker, model, shown, seed)


if __name__ == "__main__":
    main()
