"""Train COIN on a few small crops, doubling its steps until its PSNR stops improving.

COIN's authors train it for far longer than the `code_coin` stage can, so that stage may understate
its quality. The report therefore counts a method as better than COIN only if it also beats these
longer trainings.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from PIL import Image

from collage.baselines.coin import Coin
from collage.evaluation.rate_distortion import bpp, psnr
from collage.support.files import write_json
from collage.training import Run
from stages.compression import schema
from stages.compression.coin_schedule import coin_schedule
from stages.compression.held_out.small_crops import is_flat, small_crops
from stages.runner import Job
from stages.support import paths
from stages.training.launch import training_stage
from stages.training.trainer import resumable

DECIMALS = 5

Curve = dict[str, list[float]]  # the steps, the bpp and the PSNR of each training


def train_until_flat(
    image: Image.Image,
    rate: float,
    coin: schema.Coin,
    doublings: int,
    run_for: Callable[[int], Run],
) -> Curve:
    """Train COIN on an image again and again, each time from the start and for twice as long.

    Args:
        image: The image.
        rate: The target in bits per pixel.
        coin: The `coin` section of params.yaml, which gives the steps of the first training.
        doublings: The most times that the steps are doubled.
        run_for: Given a number of steps, returns the run for that training.

    Returns:
        The steps, the rate and the PSNR of each training. It ends early once the PSNR is flat.
    """
    curve: Curve = {"steps": [], "bpp": [], "psnr": []}
    for doubling in range(doublings + 1):
        steps = coin.steps * 2**doubling
        plan = coin_schedule(coin, steps)
        method = Coin(rate, coin.layers, plan, run_for(steps))
        data = method.encode(image)
        decoded = method.decode(data)
        curve["steps"].append(steps)
        curve["bpp"].append(round(bpp(data, image), DECIMALS))
        curve["psnr"].append(round(psnr(image, decoded), DECIMALS))
        if is_flat(curve["psnr"]):
            break
    return curve


@training_stage("seed", "device", "rates.low", "rates.medium", "coin", "coin_convergence")
def main(
    job: Job,
    seed: int,
    device: str,
    low: float,
    medium: float,
    coin: schema.Coin,
    settings: schema.CoinConvergence,
) -> None:
    bpp_by_budget = {"low": low, "medium": medium}
    crops = small_crops(settings)
    curves: dict[str, dict[int, Curve]] = {budget: {} for budget in settings.budgets}
    with job.tracked("coin longer") as tracker:

        def new_run(name: str, image: Image.Image, steps: int) -> Run:
            training = f"{name}_{steps}"
            return resumable(job, f"coin_{training}", tracker, np.asarray(image), curves=training)

        for budget in settings.budgets:
            for number, image in crops.items():
                run_for = partial(new_run, f"{budget}_{number}", image)
                rate = bpp_by_budget[budget]
                curve = train_until_flat(image, rate, coin, settings.doublings, run_for)
                curves[budget][number] = curve
        if job.is_main_process:
            side = next(iter(crops.values())).width
            write_json(paths.TRIALS / "coin.json", {"side": side, "curves": curves})


if __name__ == "__main__":
    main()
