"""Evaluate one VAE on the test digits, and the ELBO of each of its seeds. Arguments: the model and β."""

import torch

from collage.arrays.tensors import to_image
from collage.evaluation.sheets import sheet
from collage.generative import VAE
from collage.support.devices import pick_device
from collage.support.files import write_json
from stages.generation.held_out import elbo_of, held_out_digits, scores_of
from stages.runner import Job, stage
from stages.support import paths


@stage("seed", "device", "generation.nll_samples", experiment="generation")
def main(job: Job, seed: int, device: str, samples: int) -> None:
    kind, beta = job.arguments
    name, where = paths.vae_name(kind, beta), pick_device(device)
    model = VAE.load(paths.vae_file(name)).to(where)
    digits = held_out_digits().to(where)
    with job.tracked(f"{kind} beta {beta}", model=kind, beta=beta) as tracker:
        scores = scores_of(model, samples, seed)
        rows = [
            elbo_of(VAE.load(file).to(where), seed) for file in paths.trial_models("vaes")[name]
        ]
        write_json(paths.VAE_SCORES / f"{name}.json", {**scores, "seeds": rows})
        tracker.metrics(scores)
        tracker.dataset(paths.DIGITS_ABOUT)
        tracker.trained(paths.vae_file(name))
        shown = torch.cat([digits[:12], model.reconstruct(digits[:12])])
        tracker.picture(
            "reconstructions", sheet([to_image(digit) for digit in shown], len(shown) // 2)
        )
        tracker.picture(
            "samples", sheet([to_image(digit) for digit in model.sample(64, seed=seed)])
        )


if __name__ == "__main__":
    main()
