"""Test whether self-reference helps a Collage VAE.

For each seed, the model is trained at β = 1 with `self_reference` flipped. The report compares it
with the unchanged model from the sweep over β.

The arguments are the names of two sections of params.yaml: the model's, and its training's.
"""

import numpy as np

from stages.generation.held_out import elbo_by_image, group_means, held_out_digits
from stages.generation.schema import Vae, VaeTraining
from stages.generation.train_vae import train_new_vae
from stages.report.trials import write_trial
from stages.runner import Job
from stages.support import paths
from stages.support.sections import Seeds
from stages.training.launch import training_stage
from stages.training.trainer import resumable, seed_numbers


def with_self_reference(architecture: Vae, enabled: bool) -> Vae:
    """Return a copy of a Collage VAE's architecture with self-reference turned on or off."""
    assert architecture.collage is not None
    # Without self-reference, a collage needs at least one learned domain.
    learned_domains = max(architecture.collage.learned_domains, 1)
    collage = architecture.collage.model_copy(
        update={"self_reference": enabled, "learned_domains": learned_domains}
    )
    return architecture.model_copy(update={"collage": collage})


# {0} and {1} stand for the two arguments, which name sections of params.yaml.
@training_stage("seed", "seeds", "device", "{0}", "{1}")
def main(
    job: Job, seed: int, seeds: Seeds, device: str, architecture: Vae, settings: VaeTraining
) -> None:
    model_name, _ = job.arguments
    assert architecture.collage is not None  # the schema requires it of every Collage VAE
    self_reference = not architecture.collage.self_reference
    opposite = with_self_reference(architecture, self_reference)
    digits = np.load(paths.DIGITS / "train.npy")

    results = {}
    with job.tracked(f"ablate {model_name}") as tracker:
        for number in seed_numbers(seeds):
            run = resumable(job, f"ablate_{model_name}", tracker, digits, number=number)
            model, _ = train_new_vae(opposite, settings, digits, run, beta=1.0)
            scores = elbo_by_image(model, held_out_digits(), seed)
            results[number] = group_means(scores)
        if job.is_main_process:
            arm = "with" if self_reference else "without"
            write_trial(model_name, {arm: results}, tracker)


if __name__ == "__main__":
    main()
