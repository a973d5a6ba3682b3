"""Score COIN. Its encoding is a training, one for each image and budget."""

import math
from dataclasses import replace

import numpy as np
from PIL import Image

from collage.baselines.coin import Coin
from collage.training import Schedule
from stages.compression import schema
from stages.compression.held_out import BUDGETS, held_out_images
from stages.compression.scoring import Coded, record
from stages.runner import Job
from stages.training.launch import training_stage
from stages.training.trainer import resumable


@training_stage(
    "seed", "device", "rates.low", "rates.medium", "coin", experiment="compression", timed=True
)
def main(job: Job, seed: int, device: str, low: float, medium: float, coin: schema.Coin) -> None:
    plan = Schedule(coin.steps, coin.pixel_batch, coin.learning_rate, clip=math.inf)
    with job.tracked("coin") as tracker:

        def fit(budget: str, bpp: float, number: int, image: Image.Image) -> Coded:
            run = resumable(job, f"coin_{budget}_{number}", tracker, np.asarray(image))
            # One curve a budget says enough, and logging it at once would count as encoding time.
            report = None if number else lambda step, means: curves.append((budget, step, means))
            method = Coin(bpp, coin.layers, plan, replace(run, report=report))
            return Coded(image, method, *method.fit(image))

        curves: list[tuple[str, int, dict[str, float]]] = []
        coded = {
            budget: [fit(budget, bpp, *numbered) for numbered in enumerate(held_out_images())]
            for budget, bpp in zip(BUDGETS, (low, medium), strict=True)
        }
        if not job.leads:
            return
        record("coin", coded, tracker, dict.fromkeys(BUDGETS, 0.0))
        for budget, step, means in curves:
            tracker.metrics({"train": {budget: means}}, step)


if __name__ == "__main__":
    main()
