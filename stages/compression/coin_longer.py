"""COIN on the first held-out crop at the low budget, with its usual steps and with ten times as many."""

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
    image, arms = next(held_out_images()), {}
    with job.tracked("coin longer") as tracker:
        for arm, steps in (("usual", coin.steps), ("longer", 10 * coin.steps)):
            run = resumable(job, f"coin_{arm}", tracker, np.asarray(image), curves=arm)
            method = Coin(
                bpp,
                coin.layers,
                Schedule(steps, coin.pixel_batch, coin.learning_rate, clip=math.inf),
                run,
            )
            arms[arm] = [
                {"steps": steps, "psnr": metrics.psnr(image, method.decode(method.encode(image)))}
            ]
        if job.leads:
            write_trial("coin", arms, tracker)


if __name__ == "__main__":
    main()
