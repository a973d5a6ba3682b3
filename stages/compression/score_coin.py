"""Score COIN. It encodes by training, so this stage trains a network for each crop and budget."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from collage.baselines.coin import Coin
from collage.training import Schedule
from stages.compression import schema
from stages.compression.held_out import BUDGETS, held_out_images
from stages.compression.scoring import NO_TRAINING, Coded, record
from stages.runner import Job
from stages.training.launch import training_stage
from stages.training.trainer import resumable


@training_stage(
    "seed", "device", "rates.low", "rates.medium", "coin", experiment="compression", timed=True
)
def main(job: Job, seed: int, device: str, low: float, medium: float, coin: schema.Coin) -> None:
    plan = Schedule(coin.steps, coin.pixel_batch, coin.learning_rate, clip=math.inf)
    coded: dict[str, list[Coded]] = {budget: [] for budget in BUDGETS}
    # The training curves are logged at the end, or logging would count as encoding time.
    curve_points: list[tuple[str, int, dict[str, float]]] = []

    def keep_point(budget: str, step: int, means: dict[str, float]) -> None:
        curve_points.append((budget, step, means))

    with job.tracked("coin") as tracker:
        for budget, bpp in (("low", low), ("medium", medium)):
            for index, image in enumerate(held_out_images()):
                run = resumable(job, f"coin_{budget}_{index}", tracker, np.asarray(image))
                # One curve for each budget is enough.
                report = partial(keep_point, budget) if index == 0 else None
                method = Coin(bpp, coin.layers, plan, replace(run, report=report))
                data, seconds = method.fit(image)
                coded[budget].append(Coded(image, method, data, seconds))

        if job.leads:
            record("coin", coded, tracker, NO_TRAINING)
            for budget, step, means in curve_points:
                tracker.metrics({"train": {budget: means}}, step)


if __name__ == "__main__":
    main()
