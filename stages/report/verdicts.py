"""From figures to verdicts: a comparison is decided once its whole interval lies on one side of its bar."""

import math
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from collage.support.files import read_json

Trial = Mapping[str, Mapping[str, Sequence[float]]]  # {arm: {figure: [a value for each seed]}}


class Estimate(NamedTuple):
    """A mean, and half the width of its interval."""

    mean: float
    margin: float
    unit: str

    def __str__(self) -> str:
        return (
            f"{self.mean:z.2f}"
            + (f" ± {self.margin:.2f}" if self.margin else "")
            + f" {self.unit}".rstrip()
        )

    def above(self, bar: float) -> bool | None:
        return (
            True
            if self.mean - self.margin > bar
            else False
            if self.mean + self.margin <= bar
            else None
        )

    def below(self, bar: float) -> bool | None:
        return self._replace(mean=-self.mean).above(-bar)


# One seed gives no interval, so it gets this margin: about twice the seeds' deviation in the DOTA and MNIST studies.
ALLOWANCES = {"dB": 0.05, "nats": 1.0, "bpp": 0.0}
RULE = (
    "Figures are means over seeds, with 95% intervals by Student's t; differences are paired by seed. A figure from "
    f"one seed gets ± {ALLOWANCES['dB']} dB or ± {ALLOWANCES['nats']} nats, which is too little on attractors, where "
    "seeds differ by several dB. A claim *holds* if every interval lies on the side of the bar that its rule asks for, "
    "*fails* if one lies wholly on the other, and is else *undecided*."
)


def estimate(values: Sequence[float], unit: str) -> Estimate:
    if (count := len(values)) == 1:
        return Estimate(values[0], ALLOWANCES[unit], unit)
    from scipy.special import stdtrit  # slow to import, and most runs have one seed

    margin = float(stdtrit(count - 1, 0.975)) * statistics.stdev(values) / math.sqrt(count)
    return Estimate(statistics.fmean(values), margin, unit)


def difference(first: Sequence[float], second: Sequence[float], unit: str) -> Estimate:
    return estimate([a - b for a, b in zip(first, second, strict=True)], unit)


class Claim(NamedTuple):
    """checks: each is None while its interval spans its bar. Without any, the figures to decide it are lacking."""

    title: str
    paper: str
    ours: Mapping[str, Estimate]
    rule: str
    checks: Sequence[bool | None]

    @property
    def verdict(self) -> str:
        return (
            "fails"
            if False in self.checks
            else "holds"
            if self.checks and all(self.checks)
            else "undecided"
        )


def all_above(title: str, paper: str, ours: Mapping[str, Estimate], rule: str, bar: float) -> Claim:
    """`rule` has a {} for the bar."""
    return Claim(
        title, paper, ours, rule.format(bar), [figure.above(bar) for figure in ours.values()]
    )


def read_trial(folder: Path, name: str) -> Trial:
    return dict(read_json(folder / "trials" / f"{name}.json"))
