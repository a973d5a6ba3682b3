"""Write the results of a trial.

A trial compares variants of a model, called arms, over several seeds and on the same images. For
example, one arm may be trained with self-reference and another without it.
"""

import statistics
from collections.abc import Mapping, Sequence

from collage.support.files import write_json
from stages.support import paths
from stages.tracking import Tracker

Scores = Mapping[str, Sequence[float]]  # one model's {metric: [one value for each image]}
Arm = Mapping[int, Scores]  # by the number of the seed

DECIMALS = 5


def write_trial(name: str, arms: Mapping[str, Arm], tracker: Tracker) -> None:
    """Write reports/trials/NAME.json as {arm: {seed: {metric: [one value for each image]}}}.

    Args:
        name: The name of the trial.
        arms: The scores of each arm.
        tracker: The MLflow run that gets the means, with the seed's number as their step.
    """
    table: dict[str, dict[int, Scores]] = {}
    for arm, scores_by_seed in arms.items():
        table[arm] = {}
        for seed_number, scores in scores_by_seed.items():
            table[arm][seed_number] = rounded(scores)
            means = {metric: statistics.fmean(values) for metric, values in scores.items()}
            tracker.metrics({name: {arm: means}}, step=seed_number)
    write_json(paths.TRIALS / f"{name}.json", table)


def rounded(scores: Scores) -> Scores:
    """Round every score, to keep the committed files short."""
    return {key: [round(value, DECIMALS) for value in values] for key, values in scores.items()}
