"""A trial's figures. A trial compares *arms*, such as a model with and without self-reference, over several seeds."""

from collections.abc import Mapping, Sequence

from collage.support.files import write_json
from stages.support import paths
from stages.tracking import Tracker

Figures = Mapping[str, float]


def write_trial(name: str, arms: Mapping[str, Sequence[Figures]], tracker: Tracker) -> None:
    """arms: each one's figures for each seed. The file holds {arm: {figure: [a value for each seed]}}."""
    table = {
        arm: {key: [round(row[key], 5) for row in rows] for key in rows[0]}
        for arm, rows in arms.items()
    }
    write_json(paths.TRIALS / f"{name}.json", table)
    for arm, rows in arms.items():
        for number, row in enumerate(rows):
            tracker.metrics({name: {arm: row}}, step=number)
