"""The statistics that turn results into verdicts.

A result is compared with a threshold. The comparison is decided only if the result's whole
confidence interval lies on one side of the threshold, and that interval covers the variation
between images and between seeds. An interval that leaves out either is called incomplete.

Start with `Claim`, which gives the verdict. It holds a `Check` for each comparison, and each check
holds an `Estimate`, which is a result with its interval.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from collage.support.files import read_json

# {arm: {seed: {metric: [one value for each image]}}}
Trial = Mapping[str, Mapping[str, Mapping[str, Sequence[float]]]]

T_QUANTILE = 0.975  # for a two-sided 95% interval

NOT_JUDGED = "not judged"
NOT_AT_SCALE = "not reproduced at this scale"
UNDECIDED = "undecided"

RULES = (
    "Every interval is a 95% confidence interval that is measured from the results. Differences "
    "are paired by image and by seed. The squared standard errors over the images and over the "
    "seeds are added, and Student's t distribution has Satterthwaite's degrees of freedom.",
    "A claim *holds* if every interval lies on the side of the threshold that its rule asks for, "
    "and *fails* if any lies entirely on the other side. Otherwise it is *undecided*. An interval "
    "that leaves out the images or the seeds, because there was only one result, decides nothing.",
    "A verdict on the paper needs the paper's setting. Where our data, training or hardware falls "
    f"far short of it, the claim is *{NOT_AT_SCALE}*, and only the trend is given. On other data "
    f"than the paper's, it is *{NOT_JUDGED}*. A *trend* says on which side of the threshold the "
    "results lie, using whatever interval they have.",
)


class Estimate(NamedTuple):
    """A mean with the confidence interval from `mean - margin` to `mean + margin`.

    Attributes:
        mean: The mean.
        margin: Half the interval's width, or 0 if there is only one value or all values agree.
        unit: The unit of both.
        omits: The sources of variation that the interval does not cover, such as "seeds".
    """

    mean: float
    margin: float
    unit: str
    omits: tuple[str, ...] = ()

    def __str__(self) -> str:
        margin = f" ± {self.margin:.2f}" if self.margin else ""
        return f"{self.mean:z.2f}{margin} {self.unit}"  # the z prints -0.00 as 0.00


class Check(NamedTuple):
    """The comparison of one result with its threshold.

    Attributes:
        label: What the report calls the result.
        result: The result.
        threshold: The value that the claim sets as a limit, in the result's unit.
        wants_above: Whether the claim needs a result above the threshold, or else below it.
        can_confirm: False if the comparison is biased towards the claim, as it is against an
            undertrained baseline. Such a check can refute the claim, but cannot confirm it.
    """

    label: str
    result: Estimate
    threshold: float
    wants_above: bool = True
    can_confirm: bool = True

    @property
    def trend(self) -> bool | None:
        """Whether the whole interval is on the claim's side of the threshold.

        It is None if the interval contains the threshold, or if it is on the claim's side but the
        check cannot confirm the claim.
        """
        if self.wants_above:
            lead = self.result.mean - self.threshold
        else:
            lead = self.threshold - self.result.mean

        if lead - self.result.margin > 0:
            return True if self.can_confirm else None
        if lead + self.result.margin <= 0:
            return False
        return None

    @property
    def outcome(self) -> bool | None:
        """The same as `trend`, but None if the interval is incomplete."""
        return None if self.result.omits else self.trend


class Setting(NamedTuple):
    """How a study compares with the paper's.

    Attributes:
        has_papers_data: Whether it uses the paper's data set.
        shortfalls: The ways in which it falls far short of the paper's, each as a clause.
    """

    has_papers_data: bool
    shortfalls: tuple[str, ...] = ()

    def with_shortfalls(self, *more: str) -> "Setting":
        """Return this setting with further shortfalls."""
        return Setting(self.has_papers_data, (*self.shortfalls, *more))


@dataclass(frozen=True)
class Claim:
    """A claim, with the evidence for or against it.

    Attributes:
        title: What is claimed.
        checks: The comparisons that the rule asks for, the most telling first. There are none if
            the results are missing.
        rule: When the claim counts as true, in words.
        paper: What the paper reports.
        setting: The study's setting, or None for a result about our own variants and controls,
            which says nothing about the paper.
        notes: Sentences that help to read the result.
    """

    title: str
    checks: Sequence[Check]
    rule: str
    paper: str = ""
    setting: Setting | None = None
    notes: Sequence[str] = ()

    @property
    def verdict(self) -> str:
        """One of "holds", "fails", `UNDECIDED`, `NOT_AT_SCALE` and `NOT_JUDGED`."""
        if self.setting and not self.setting.has_papers_data:
            return NOT_JUDGED
        if self.setting and self.setting.shortfalls:
            return NOT_AT_SCALE
        outcome = _combine([check.outcome for check in self.checks])
        return {True: "holds", False: "fails", None: UNDECIDED}[outcome]

    @property
    def trend(self) -> str | None:
        """Where the results point, if that is not the verdict: "for", "against" or "unclear"."""
        if self.verdict not in (UNDECIDED, NOT_AT_SCALE) or not self.checks:
            return None
        trend = _combine([check.trend for check in self.checks])
        return {True: "for", False: "against", None: "unclear"}[trend]


def _combine(outcomes: Sequence[bool | None]) -> bool | None:
    """Return False if any check failed, True if there are checks and all passed, or else None."""
    if False in outcomes:
        return False
    if outcomes and all(outcomes):
        return True
    return None


def estimate(values: np.ndarray, unit: str, has_seeds: bool = True) -> Estimate:
    """Return a mean with its 95% confidence interval.

    The squared standard errors over the images and over the seeds are added. Both include the
    noise of the individual values, so the interval is slightly conservative.

    Args:
        values: Shape (seed, image). For a comparison, these are the paired differences.
        unit: Their unit.
        has_seeds: False for a result that does not depend on a seed.

    Returns:
        The estimate. If there is only one image or one seed, its `omits` says so.
    """
    means_by_source = {"images": values.mean(axis=0)}
    if has_seeds:
        means_by_source["seeds"] = values.mean(axis=1)

    omits = tuple(source for source, means in means_by_source.items() if len(means) == 1)
    measured = [means for means in means_by_source.values() if len(means) > 1]
    variances = np.array([means.var(ddof=1) / len(means) for means in measured])
    total_variance = variances.sum()
    mean = float(values.mean())
    if total_variance == 0:
        return Estimate(mean, 0.0, unit, omits)

    # The Welch–Satterthwaite equation gives the degrees of freedom of a sum of variances.
    degrees_by_source = np.array([len(means) - 1 for means in measured])
    degrees_of_freedom = total_variance**2 / (variances**2 / degrees_by_source).sum()
    critical_t = float(stdtrit(degrees_of_freedom, T_QUANTILE))  # Student's inverse CDF
    margin = critical_t * math.sqrt(total_variance)
    return Estimate(mean, margin, unit, omits)


def paired(trial: Trial, metric: str, *arms: str) -> list[np.ndarray]:
    """Return one metric of several arms, paired by seed and by image.

    Args:
        trial: The results of a trial.
        metric: The name of the metric, such as "psnr".
        *arms: The names of the arms.

    Returns:
        An array of shape (seed, image) for each arm. Seeds that any of the arms lacks are left out.
    """
    seeds_by_arm = [set(trial[arm]) for arm in arms]
    seeds = sorted(set.intersection(*seeds_by_arm), key=int)
    return [np.array([trial[arm][seed][metric] for seed in seeds]) for arm in arms]


def scores_of(trial: Trial, metric: str, arm: str) -> np.ndarray:
    """Return one metric of one arm, with the shape (seed, image)."""
    (scores,) = paired(trial, metric, arm)
    return scores


def magnification_gain(trial: Trial, arm: str, has_seeds: bool = True) -> Estimate:
    """Estimate how much better an arm decodes at 2× than bicubic enlargement does."""
    direct = scores_of(trial, "direct", arm)
    bicubic = scores_of(trial, "bicubic", arm)
    return estimate(direct - bicubic, "dB", has_seeds)


def read_trial(folder: Path, name: str) -> Trial:
    """Read what `write_trial` wrote to a reports folder. A trial that has not run has no arms."""
    file = folder / "trials" / f"{name}.json"
    return dict(read_json(file)) if file.exists() else {}
