"""Measure how much COIN gains from ten times its usual steps, on one crop at the low budget.

The ranking of the methods allows for this gain, because COIN's authors train it for far longer.
"""

import math

import numpy as np

from collage.baselines.coin import Coin
from collage.evaluation import metrics
from collage.training import Schedule
from stages.compression import schema
from stages.compression.held_out import held_out_images
from stages.report.trials import write_trial
from stages.runner import Job
from stages.training.launch import training_stage
from stages.training.trainer import resumable


@training_stage("seed", "device", "rates.low", "coin")
def main(job: Job, seed: int, device: str, bpp: float, coin: schema.Coin) -> None:
    image = next(held_out_images())
    steps_by_arm = {"usual": coin.steps, "longer": 10 * coin.steps}
    results = {}
    with job.tracked("coin longer") as tracker:
        for arm, steps in steps_by_arm.items():
            plan = Schedule(steps, coin.pixel_batch, coin.learning_rate, clip=math.inf)
            run = resumable(job, f"coin_{arm}", tracker, np.asarray(image), curves=arm)
            method = Coin(bpp, coin.layers, plan, run)
            decoded = method.decode(method.encode(image))
            results[arm] = [{"steps": steps, "psnr": metrics.psnr(image, decoded)}]
        if job.leads:
            write_trial("coin", results, tracker)


if __name__ == "__main__":
    main()
