"""Score COIN. Its encoding is a training, one for each image and budget."""

import itertools
import math

from PIL import Image

from collage.baselines.coin import Coin
from collage.training import Run, Schedule, pick_device
from stages import schema
from stages.held_out import BUDGETS
from stages.runner import Job, stage
from stages.scoring import Setup, score


@stage("seed", "device", "rates.low", "rates.medium", "coin")
def main(job: Job, seed: int, device: str, low: float, medium: float, coin: schema.Coin) -> None:
    plan = Schedule(coin.steps, coin.pixel_batch, coin.learning_rate, clip=math.inf)
    with job.tracked("compression", "coin") as tracker:

        def setup(budget: str, bpp: float) -> Setup:
            numbers = itertools.count()

            def for_image(image: Image.Image) -> Coin:
                # One curve a budget says enough, and logging would count as encoding time.
                report = None if next(numbers) else lambda step, means: curves.append((budget, step, means))
                return Coin(bpp, coin.layers, plan, Run("coin", seed, pick_device(device), report=report))

            return for_image

        curves: list[tuple[str, int, dict[str, float]]] = []
        score(
            "coin",
            {"low": setup("low", low), "medium": setup("medium", medium)},
            tracker,
            dict.fromkeys(BUDGETS, 0.0),
            warm_up=False,
        )
        for budget, step, means in curves:
            tracker.metrics({"train": {budget: means}}, step)


if __name__ == "__main__":
    main()
