"""Code the held-out crops with COIN, which trains a network for each crop and budget."""

from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from collage.baselines.coin import Coin
from stages.compression import schema
from stages.compression.coin_schedule import coin_schedule
from stages.compression.held_out import BUDGETS, SPLITS, Part, held_out_images
from stages.compression.held_out.coding import NO_TRAINING, Coded, write_coded
from stages.runner import Job
from stages.support import paths
from stages.training.launch import training_stage
from stages.training.trainer import resumable


@training_stage("seed", "device", "rates.low", "rates.medium", "coin", timed=True)
def main(job: Job, seed: int, device: str, low: float, medium: float, coin: schema.Coin) -> None:
    plan = coin_schedule(coin, coin.steps)
    bpp_by_budget = {"low": low, "medium": medium}
    coded: dict[Part, list[Coded]] = {}
    # The training curves are logged at the end, or logging would count as encoding time.
    curve_points: list[tuple[Part, int, dict[str, float]]] = []

    def keep_point(part: Part, step: int, means: dict[str, float]) -> None:
        curve_points.append((part, step, means))

    with job.tracked("train coin") as tracker:
        for split, budget in product(SPLITS, BUDGETS):
            part = Part(split, budget)
            coded[part] = []
            for index, image in enumerate(held_out_images(split)):
                run = resumable(job, f"coin_{split}_{budget}_{index}", tracker, np.asarray(image))
                # Only the first crop's training curve is logged.
                report = partial(keep_point, part) if index == 0 else None
                run = replace(run, report=report)
                method = Coin(bpp_by_budget[budget], coin.layers, plan, run)
                data, seconds = method.fit(image)
                coded[part].append(Coded(image, method, data, seconds))

        if job.is_main_process:
            write_coded(paths.CODED / "coin", coded, job.params, NO_TRAINING)
            for part, step, means in curve_points:
                tracker.metrics({part.split: {part.point: means}}, step)


if __name__ == "__main__":
    main()
