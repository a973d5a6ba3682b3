"""The statistics that turn results into verdicts.

A result is compared with a threshold, called the bar. The comparison is decided only if the
result's whole confidence interval lies on one side of the bar.
"""

import math
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from collage.support.files import read_json

Trial = Mapping[str, Mapping[str, Sequence[float]]]  # {arm: {metric: [one value for each seed]}}

T_QUANTILE = 0.975  # for a two-sided 95% interval

# A single seed gives no interval, so it gets a fixed margin for its unit. Each is about twice the
# standard deviation between seeds in the DOTA and MNIST studies.
ALLOWANCES = {"dB": 0.05, "nats": 1.0, "bpp": 0.0}

RULE = (
    "Results are means over seeds, with 95% confidence intervals from Student's t distribution. "
    "Differences are paired by seed. A result from a single seed is given a margin of "
    f"± {ALLOWANCES['dB']} dB or ± {ALLOWANCES['nats']} nats, which is too small for the attractor "
    "images, where seeds differ by several dB. A claim *holds* if every interval lies on the side "
    "of the threshold that its rule asks for. It *fails* if any interval lies entirely on the "
    "other side. Otherwise it is *undecided*."
)


class Estimate(NamedTuple):
    """A mean with the confidence interval from `mean - margin` to `mean + margin`."""

    mean: float
    margin: float
    unit: str

    def __str__(self) -> str:
        parts = [f"{self.mean:z.2f}"]  # the z prints -0.00 as 0.00
        if self.margin:
            parts.append(f"± {self.margin:.2f}")
        if self.unit:
            parts.append(self.unit)
        return " ".join(parts)

    def above(self, bar: float) -> bool | None:
        """Return whether the interval is above `bar`, or None if it reaches to both sides."""
        if self.mean - self.margin > bar:
            return True
        if self.mean + self.margin <= bar:
            return False
        return None

    def below(self, bar: float) -> bool | None:
        """Return whether the interval is below `bar`, or None if it reaches to both sides."""
        if self.mean + self.margin < bar:
            return True
        if self.mean - self.margin >= bar:
            return False
        return None


class Claim(NamedTuple):
    """One of the paper's claims, with the evidence for or against it.

    Attributes:
        title: What is claimed.
        paper: What the paper reports.
        ours: Our results, by their labels in the report.
        rule: When the claim counts as true, in words.
        checks: The outcome of each comparison that the rule asks for, with None for an undecided
            one. It is empty if the results needed are missing.
    """

    title: str
    paper: str
    ours: Mapping[str, Estimate]
    rule: str
    checks: Sequence[bool | None]

    @property
    def verdict(self) -> str:
        """One of "holds", "fails" and "undecided"."""
        if False in self.checks:
            return "fails"
        if self.checks and all(self.checks):
            return "holds"
        return "undecided"


def estimate(values: Sequence[float], unit: str) -> Estimate:
    """Return the mean of one value for each seed, with its 95% confidence interval.

    A single value gets the margin that `ALLOWANCES` has for its unit.
    """
    count = len(values)
    if count == 1:
        return Estimate(values[0], ALLOWANCES[unit], unit)

    from scipy.special import stdtrit  # slow to import, and most runs have one seed

    t_value = float(stdtrit(count - 1, T_QUANTILE))
    margin = t_value * statistics.stdev(values) / math.sqrt(count)
    return Estimate(statistics.fmean(values), margin, unit)


def difference(first: Sequence[float], second: Sequence[float], unit: str) -> Estimate:
    """Estimate `first - second`, pairing the values that come from the same seed."""
    return estimate([a - b for a, b in zip(first, second, strict=True)], unit)


def all_above(title: str, paper: str, ours: Mapping[str, Estimate], rule: str, bar: float) -> Claim:
    """Return a claim that holds if all our results are above `bar`.

    The other arguments are the fields of `Claim`. A {} in `rule` is replaced by the bar.
    """
    checks = [result.above(bar) for result in ours.values()]
    return Claim(title, paper, ours, rule.format(bar), checks)


def read_trial(folder: Path, name: str) -> Trial:
    """Read the results that `write_trial` wrote, from a reports folder."""
    return dict(read_json(folder / "trials" / f"{name}.json"))
