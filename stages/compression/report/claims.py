"""The paper's claims about compression, and the rules that decide them.

Start with `compression_claims`, which lists them.
"""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from collage.support.files import read_json
from stages.report.labels import METHODS
from stages.report.verdicts import (
    Claim,
    Estimate,
    Trial,
    all_above,
    difference,
    estimate,
    read_trial,
)


class Point(NamedTuple):
    """A point of a rate-distortion curve."""

    bpp: float
    psnr: float


PointsByBudget = Mapping[str, Sequence[Point]]  # for each budget, one point for each seed
Scores = Mapping[str, Mapping[str, Mapping[str, float]]]  # {method: {budget: {metric: value}}}

# The paper counts bits per colour sample, so these rates are three times the ones that it prints.
PAPER = {"low": Point(bpp=0.40, psnr=31.30), "medium": Point(bpp=0.96, psnr=32.12)}
PAPER_SIDE = 1200
PAPER_SPEED_UP = 100

PSNR_TOLERANCE_DB = 1.0
MAX_RATE_FACTOR = 1.05
TIMING_UNCERTAINTY = 0.25  # relative
MIN_GAIN_DB = 0.1  # a smaller gain does not count

RETRAINING_RULE = (
    "A model trained for as many steps without self-reference is more than {} dB worse at the "
    "same rate."
)
ATTENTION_RULE = "With attention turned off, the same bytes decode more than {} dB worse."


def compression_claims(folder: Path) -> dict[str, Claim]:
    """Judge the results in a reports folder. Each key starts with the number of a claim."""
    scores = read_json(folder / "compression.json")
    collage = read_trial(folder, "collage")
    tuned = read_trial(folder, "tuned")
    codec = read_trial(folder, "codec")
    coin = read_trial(folder, "coin")
    magnified = read_trial(folder, "magnification")
    collage_points = {budget: points(collage, f"scenes_{budget}") for budget in PAPER}
    tuned_points = {budget: points(tuned, f"scenes_{budget}") for budget in PAPER}

    return {
        "1_psnr_and_rate": quality(collage_points),
        "2_ranking": ranking("The compressor", collage_points, scores, coin),
        "2_ranking_tuned": ranking("Our tuned compressor", tuned_points, scores, coin),
        "3_speed": speed(read_json(folder / "speedup.json")),
        "5_magnification_compressor": magnification("the compressor", magnified["collage"]),
        "5_magnification_tuned": magnification("our tuned compressor", magnified["tuned"]),
        "5_magnification_codec": magnification("our shipped codec", magnified["codec"]),
        "6_self_similarity_compressor": self_reference_helps("the compressor", collage, "scenes"),
        "6_self_similarity_compressor_control": self_reference_helps(
            "the compressor, on attractors (control)", collage, "attractors"
        ),
        "6_self_similarity_tuned": attention_helps("our tuned compressor", tuned, "scenes"),
        "6_self_similarity_tuned_text": attention_helps(
            "our tuned compressor, on text", tuned, "text"
        ),
        "6_self_similarity_tuned_control": attention_helps(
            "our tuned compressor, on attractors (control)", tuned, "attractors"
        ),
        "6_self_similarity_codec": self_reference_helps("our codec", codec, "scenes"),
    }


def quality(ours: PointsByBudget) -> Claim:
    """Judge whether the compressor reaches the paper's PSNR at the paper's rate."""
    estimates = {}
    checks = []
    for budget, paper in PAPER.items():
        psnr = estimate([point.psnr for point in ours[budget]], "dB")
        rate = estimate([point.bpp for point in ours[budget]], "bpp")
        estimates[f"PSNR, {budget}"] = psnr
        estimates[f"rate, {budget}"] = rate
        checks.append(psnr.above(paper.psnr - PSNR_TOLERANCE_DB))
        checks.append(rate.below(MAX_RATE_FACTOR * paper.bpp))

    published = [f"{point.psnr:.2f} dB at {point.bpp:.2f} bpp" for point in PAPER.values()]
    return Claim(
        title="The compressor reaches the published PSNR and rate",
        paper="On DOTA, " + " and ".join(published),
        ours=estimates,
        rule=(
            f"On this report's data, the PSNR is less than {PSNR_TOLERANCE_DB:g} dB below the "
            f"paper's, and the rate is under {MAX_RATE_FACTOR} times the paper's."
        ),
        checks=checks,
    )


def ranking(name: str, ours: PointsByBudget, scores: Scores, coin: Trial) -> Claim:
    """Judge whether a compressor beats PIFS and COIN at the same rate.

    Args:
        name: What the title calls the compressor.
        ours: Its results.
        scores: The results of the other methods.
        coin: The trial of COIN with more steps. Its gain is granted to COIN in one comparison.
    """

    def lead(method: str, budget: str, bonus_db: float = 0) -> Estimate:
        low = _point_of(scores[method]["low"])
        medium = _point_of(scores[method]["medium"])
        leads = [point.psnr - psnr_at(point.bpp, low, medium) - bonus_db for point in ours[budget]]
        return estimate(leads, "dB")

    estimates = {}
    for method in ("pifs", "pifs_augmented", "coin"):
        for budget in PAPER:
            estimates[f"lead over {METHODS[method]}, {budget}"] = lead(method, budget)

    bonus_db = coin["longer"]["psnr"][0] - coin["usual"]["psnr"][0]
    label = f"lead over COIN with 10× the steps ({bonus_db:+.2f} dB, measured on one crop), low"
    estimates[label] = lead("coin", "low", bonus_db)

    return all_above(
        title=f"{name} beats PIFS and COIN at equal rate",
        paper="Better than both, at both budgets",
        ours=estimates,
        rule="Every lead is above {} dB, reading the other method's curve at our rate.",
        bar=0,
    )


def speed(times: Mapping[str, Mapping[str, float]]) -> Claim:
    """Judge the speed-up over augmented PIFS. `times` is the content of speedup.json."""
    speed_ups = {}
    for side, result in times.items():
        ratio = result["ratio"]
        speed_ups[int(side)] = Estimate(ratio, TIMING_UNCERTAINTY * ratio, "times")
    nearest_side = min(speed_ups, key=lambda side: abs(side - PAPER_SIDE))

    return Claim(
        title=f"The compressor encodes {PAPER_SPEED_UP}× faster than the PIFS search",
        paper=f"{PAPER_SPEED_UP}× at {PAPER_SIDE} px, on GPUs",
        ours={f"{side} px": speed_up for side, speed_up in speed_ups.items()},
        rule=(
            f"The speed-up is above {PAPER_SPEED_UP} at the image size nearest to the paper's. "
            f"Timings are given a margin of ± {TIMING_UNCERTAINTY:.0%}."
        ),
        checks=[speed_ups[nearest_side].above(PAPER_SPEED_UP)],
    )


def magnification(name: str, psnrs: Mapping[str, Sequence[float]]) -> Claim:
    """Judge whether decoding at 2× beats interpolation. `psnrs` has both for each seed."""
    return all_above(
        title=f"Magnification adds detail: {name}",
        paper="More detail than interpolation",
        ours={"gain over bicubic": difference(psnrs["direct"], psnrs["bicubic"], "dB")},
        rule=(
            "For crops encoded at half size and the medium budget, decoding at 2× beats bicubic "
            "enlargement by more than {} dB."
        ),
        bar=MIN_GAIN_DB,
    )


def self_reference_helps(name: str, trial: Trial, data: str) -> Claim:
    """Judge whether a model beats one that was trained without self-reference on this data."""
    return _self_similarity_claim(name, gain_at_equal_rate(trial, data), RETRAINING_RULE)


def attention_helps(name: str, trial: Trial, data: str) -> Claim:
    """Judge whether the tuned compressor gains from its attention, which costs no bits."""
    gain = difference(trial[f"{data}_low"]["psnr"], trial[f"{data}_low_without"]["psnr"], "dB")
    return _self_similarity_claim(name, gain, ATTENTION_RULE)


def _self_similarity_claim(name: str, gain: Estimate, rule: str) -> Claim:
    return all_above(
        title=f"Self-similarity helps: {name}",
        paper="Assumed, but not tested",
        ours={"gain": gain},
        rule=rule,
        bar=MIN_GAIN_DB,
    )


def gain_at_equal_rate(trial: Trial, data: str) -> Estimate:
    """Estimate the dB that self-reference gains, without credit for any difference in rate.

    For each seed, the two models with self-reference give a curve. Every model without it is
    compared with that curve at its own rate, and these gains are averaged.
    """
    lows = points(trial, f"{data}_low")
    mediums = points(trial, f"{data}_medium")
    ablated_arms = [f"{data}_{budget}_without" for budget in PAPER]
    ablated = [points(trial, arm) for arm in ablated_arms if arm in trial]

    gain_by_seed = []
    for low, medium, *others in zip(lows, mediums, *ablated, strict=True):
        gains = [psnr_at(other.bpp, low, medium) - other.psnr for other in others]
        gain_by_seed.append(fmean(gains))
    return estimate(gain_by_seed, "dB")


def psnr_at(bpp: float, low: Point, medium: Point) -> float:
    """Interpolate or extrapolate the PSNR, linearly in the logarithm of the rate.

    The line never falls. Otherwise a badly trained medium model would make smaller files look
    better than they are.
    """
    rise = max(medium.psnr - low.psnr, 0)
    log_span = math.log(medium.bpp / low.bpp)
    if log_span == 0:
        return low.psnr + rise / 2
    position = math.log(bpp / low.bpp) / log_span
    return low.psnr + rise * position


def points(trial: Trial, arm: str) -> list[Point]:
    """Return an arm's rate and PSNR for each seed."""
    results = trial[arm]
    return [Point(bpp, psnr) for bpp, psnr in zip(results["bpp"], results["psnr"], strict=True)]


def _point_of(metrics: Mapping[str, float]) -> Point:
    return Point(metrics["bpp"], metrics["psnr"])
