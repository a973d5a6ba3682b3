"""Retrain the paper's compressor for each seed, with and without self-reference, on the scenes and on a control."""

import numpy as np

from collage.support.files import read_bytes, write_bytes
from stages.compression import schema
from stages.compression.controls import control_crops
from stages.compression.train_collage import train, untrained
from stages.runner import Job
from stages.support import paths
from stages.training.launch import training_stage
from stages.training.trainer import resumable


@training_stage("seed", "seeds", "device", "compressor", "collage_budgets")
def main(
    job: Job,
    seed: int,
    seeds: int,
    device: str,
    compressor: schema.Compressor,
    budgets: schema.CollageBudgets,
) -> None:
    crops = np.load(paths.TRAIN_CROPS)
    on, off = (compressor.model_copy(update={"self_reference": switch}) for switch in (True, False))
    # For about as many bits, learned domains take the places of the tile's own.
    weights = untrained(crops.shape[1], on, budgets.low, seed).weights_shape[2]
    instead, control = (
        budgets.low.model_copy(update={"learned_domains": weights}),
        control_crops("attractors", crops),
    )
    arms = {
        "scenes_low": (crops, on, budgets.low),
        "scenes_medium": (crops, on, budgets.medium),
        "scenes_low_without": (crops, off, instead),
        "attractors_low": (control, on, budgets.low),
        "attractors_medium": (control, on, budgets.medium),
        "attractors_low_without": (control, off, instead),
    }
    with job.tracked("ablate collage") as tracker:
        for number in range(seeds):
            for arm, (data, settings, budget) in arms.items():
                file = paths.trial_model("collage", arm, number)
                if not number and data is crops and settings is on and compressor.self_reference:
                    if job.leads:  # `train_collage` has made this one
                        write_bytes(
                            file, read_bytes(paths.model_file(arm.replace("scenes", "collage")))
                        )
                    continue
                model = untrained(crops.shape[1], settings, budget, seed + number)
                train(
                    model,
                    data,
                    settings,
                    resumable(job, f"collage_{arm}", tracker, data, curves=arm, number=number),
                )
                if job.leads:
                    model.save(file)


if __name__ == "__main__":
    main()
