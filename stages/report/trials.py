"""Write the results of a trial.

A trial compares variants of a model, called arms, over several seeds. For example, one arm may be
trained with self-reference and another without it.
"""

from collections.abc import Mapping, Sequence

from collage.support.files import write_json
from stages.support import paths
from stages.tracking import Tracker

Figures = Mapping[str, float]  # the metrics of one model, such as {"psnr": 31.2, "bpp": 0.4}

DECIMALS = 5


def write_trial(name: str, arms: Mapping[str, Sequence[Figures]], tracker: Tracker) -> None:
    """Write reports/trials/NAME.json as {arm: {metric: [one value for each seed]}}.

    Args:
        name: The name of the trial.
        arms: For each arm, its metrics for each seed.
        tracker: The MLflow run that also gets the metrics, with the seed's number as their step.
    """
    table = {arm: _by_metric(seeds) for arm, seeds in arms.items()}
    write_json(paths.TRIALS / f"{name}.json", table)
    for arm, seeds in arms.items():
        for number, metrics in enumerate(seeds):
            tracker.metrics({name: {arm: metrics}}, step=number)


def _by_metric(seeds: Sequence[Figures]) -> dict[str, list[float]]:
    return {key: [round(metrics[key], DECIMALS) for metrics in seeds] for key in seeds[0]}
