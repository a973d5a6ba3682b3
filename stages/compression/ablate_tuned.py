"""Retrain the tuned compressor: one change at a time, and for each seed with and without self-reference."""

from dataclasses import replace

import numpy as np

from collage.compressor.tuned.network import Network
from stages import paths
from stages.compression.controls import MAKERS, control_crops
from stages.compression.schema import CollageTuned
from stages.compression.train_tuned import attending, design_of, fitted
from stages.launch import training_stage
from stages.runner import Job
from stages.trainer import resumable


@training_stage("seed", "seeds", "device", "rates.low", "rates.medium", "collage_tuned")
def main(job: Job, seed: int, seeds: int, device: str, low: float, medium: float, settings: CollageTuned) -> None:
    def keep(model: Network, arm: str, number: int = 0) -> None:
        if job.leads:
            model.save(paths.trial_model("tuned", arm, number))

    crops = np.load(paths.TRAIN_CROPS)
    design = design_of(settings, crops.shape[1])
    grid = replace(design, range_size=design.range_size >> min(design.depth, 1), depth=0)
    with job.tracked("ablate collage tuned") as tracker:
        for budget, bpp in (("low", low), ("medium", medium)):
            keep(fitted(crops, bpp, replace(grid, bit_widths=False), seed), f"scenes_{budget}_colour")
            keep(fitted(crops, bpp, replace(grid, bit_widths=True), seed), f"scenes_{budget}_widths")
        keep(fitted(crops, medium, design, seed), "scenes_medium_without")
        for name, data in {"scenes": crops, **{name: control_crops(name, crops) for name in MAKERS}}.items():
            for number in range(seeds):
                keep(code := fitted(data, low, design, seed + number), f"{name}_low_without", number)
                run = resumable(job, f"tuned_{name}", tracker, data, curves=name, number=number)
                keep(attending(code, data, settings, run)[0], f"{name}_low", number)


if __name__ == "__main__":
    main()
