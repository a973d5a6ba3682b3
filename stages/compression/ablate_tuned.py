"""Retrain the tuned compressor: one change at a time, and for each seed with and without self-reference."""

from dataclasses import replace

import numpy as np

from collage.compressor.tuned.network import KIND, Network
from collage.support.weights import load_model
from stages.compression.controls import MAKERS, control_crops
from stages.compression.schema import CollageTuned
from stages.compression.train_tuned import attending, design_of, fitted
from stages.runner import Job
from stages.support import paths
from stages.training.launch import training_stage
from stages.training.trainer import resumable


@training_stage("seed", "seeds", "device", "rates.low", "rates.medium", "collage_tuned")
def main(
    job: Job, seed: int, seeds: int, device: str, low: float, medium: float, settings: CollageTuned
) -> None:
    def keep(model: Network, arm: str, number: int = 0) -> None:
        if job.leads:
            model.save(paths.trial_model("tuned", arm, number))

    crops = np.load(paths.TRAIN_CROPS)
    design = design_of(settings, crops.shape[1])
    grid = replace(design, range_size=design.range_size >> min(design.depth, 1), depth=0)
    with job.tracked("ablate collage tuned") as tracker:
        for budget, bpp in (("low", low), ("medium", medium)):
            keep(
                fitted(crops, bpp, replace(grid, bit_widths=False), seed), f"scenes_{budget}_colour"
            )
            keep(
                fitted(crops, bpp, replace(grid, bit_widths=True), seed), f"scenes_{budget}_widths"
            )
        arms = {"scenes_low": (crops, low), "scenes_medium": (crops, medium)}
        arms |= {f"{name}_low": (control_crops(name, crops), low) for name in MAKERS}
        for arm, (data, bpp) in arms.items():
            for number in range(seeds):
                # `train_collage_tuned` has made the first on the scenes, but other nodes may lack its file.
                first = paths.model_file(arm.replace("scenes", "collage_tuned"))
                known = not number and data is crops and job.leads
                model = (
                    load_model(first, KIND, Network)
                    if known
                    else fitted(data, bpp, design, seed + number)
                )
                keep(model.with_attention(0), f"{arm}_without", number)
                if number or data is not crops or not settings.self_reference:
                    run = resumable(job, f"tuned_{arm}", tracker, data, curves=arm, number=number)
                    model, _ = attending(model, data, settings, run)
                keep(model, arm, number)


if __name__ == "__main__":
    main()
