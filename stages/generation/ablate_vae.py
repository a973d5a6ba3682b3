"""Retrain a Collage VAE at β = 1 for each seed, with self-reference switched the other way than in the sweep.

Arguments: the model's section, and its training's.
"""

import numpy as np

from stages.generation.held_out import elbo_of
from stages.generation.schema import Vae, VaeTraining
from stages.generation.train_vae import trained
from stages.report.trials import write_trial
from stages.runner import Job
from stages.support import paths
from stages.training.launch import training_stage
from stages.training.trainer import resumable


@training_stage("seed", "seeds", "device", "{0}", "{1}")
def main(
    job: Job, seed: int, seeds: int, device: str, architecture: Vae, settings: VaeTraining
) -> None:
    assert architecture.collage
    kind, digits, switch = (
        job.arguments[0],
        np.load(paths.DIGITS / "train.npy"),
        not architecture.collage.self_reference,
    )
    changes = {
        "self_reference": switch,
        "learned_domains": architecture.collage.learned_domains or 1,
    }
    other, rows = (
        architecture.model_copy(
            update={"collage": architecture.collage.model_copy(update=changes)}
        ),
        [],
    )
    with job.tracked(f"ablate {kind}") as tracker:
        for number in range(seeds):
            model, _ = trained(
                other,
                settings,
                1.0,
                digits,
                resumable(job, f"ablate_{kind}", tracker, digits, number=number),
            )
            rows.append(elbo_of(model, seed))
        if job.leads:
            write_trial(kind, {"with" if switch else "without": rows}, tracker)


if __name__ == "__main__":
    main()
