"""The paper's claims about compression, and the rules that decide them."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean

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

Point = Mapping[str, float]  # bpp and psnr
PAPER = {
    "low": (0.40, 31.30),
    "medium": (0.96, 32.12),
}  # bits per pixel, which are three times its "bpp", and dB
PAPER_SIDE, PAPER_SPEED_UP = 1200, 100
NEAR_DB, RATE_SLACK, TIME_SLACK, WORTHWHILE_DB = 1.0, 1.05, 0.25, 0.1
RETRAINED = "Retrained without it for as many steps, the model is over {} dB worse at equal rate"


def psnr_at(bpp: float, low: Point, medium: Point) -> float:
    """On the straight line, in the logarithm of the rate, through two points.

    It never falls: a medium model that trained badly must not make a smaller file look better.
    """
    span, rise = math.log(medium["bpp"] / low["bpp"]), max(medium["psnr"] - low["psnr"], 0)
    return low["psnr"] + rise * (math.log(bpp / low["bpp"]) / span if span else 0.5)


def points(trial: Trial, arm: str) -> list[Point]:
    return [
        {"bpp": bpp, "psnr": psnr}
        for bpp, psnr in zip(trial[arm]["bpp"], trial[arm]["psnr"], strict=True)
    ]


def quality(ours: Mapping[str, Sequence[Point]]) -> Claim:
    figures, checks = dict[str, Estimate](), list[bool | None]()
    for budget, (bpp, psnr) in PAPER.items():
        rate, score = (
            estimate([point[key] for point in ours[budget]], unit)
            for key, unit in (("bpp", "bpp"), ("psnr", "dB"))
        )
        figures |= {f"PSNR, {budget}": score, f"rate, {budget}": rate}
        checks += [score.above(psnr - NEAR_DB), rate.below(RATE_SLACK * bpp)]
    paper = "On DOTA, " + "; ".join(
        f"{psnr:.2f} dB at {bpp:.2f} bpp" for bpp, psnr in PAPER.values()
    )
    rule = f"On this report's data, within {NEAR_DB:g} dB of it, at no more than {RATE_SLACK} times its rate"
    return Claim("The compressor's PSNR and rate", paper, figures, rule, checks)


def ranking(
    name: str,
    ours: Mapping[str, Sequence[Point]],
    scores: Mapping[str, Mapping[str, Point]],
    coin: Trial,
) -> Claim:
    def lead(method: str, budget: str, bonus: float = 0) -> Estimate:
        return estimate(
            [own["psnr"] - psnr_at(own["bpp"], **scores[method]) - bonus for own in ours[budget]],
            "dB",
        )

    leads = {
        f"over {METHODS[method]}, {budget}": lead(method, budget)
        for method in ("pifs", "pifs_augmented", "coin")
        for budget in PAPER
    }
    bonus = coin["longer"]["psnr"][0] - coin["usual"]["psnr"][0]
    leads[f"over COIN with the {bonus:+.2f} dB that 10× its steps give on one crop, low"] = lead(
        "coin", "low", bonus
    )
    rule = "Each lead is above {} dB, with the other's PSNR read off its curve at our rate"
    return all_above(
        f"{name} beats PIFS and COIN at equal rate",
        "Ahead of both, at both budgets",
        leads,
        rule,
        0,
    )


def speed(times: Mapping[str, Mapping[str, float]]) -> Claim:
    ratios = {
        int(side): Estimate(row["ratio"], TIME_SLACK * row["ratio"], "times")
        for side, row in times.items()
    }
    nearest = min(ratios, key=lambda side: abs(side - PAPER_SIDE))
    return Claim(
        f"It encodes {PAPER_SPEED_UP}× faster than the search",
        f"{PAPER_SPEED_UP}× at {PAPER_SIDE} px, on GPUs",
        {f"{side} px": ratio for side, ratio in ratios.items()},
        f"Above {PAPER_SPEED_UP} at the side nearest to the paper's; a timing gets ± {TIME_SLACK:.0%}",
        [ratios[nearest].above(PAPER_SPEED_UP)],
    )


def magnification(name: str, scores: Mapping[str, Sequence[float]]) -> Claim:
    gain = {"over bicubic": difference(scores["direct"], scores["bicubic"], "dB")}
    rule = (
        "Halved crops at the medium budget, decoded at 2×, are over {} dB nearer to the originals"
    )
    return all_above(
        f"Magnification adds detail: {name}",
        "More detail than interpolation",
        gain,
        rule,
        WORTHWHILE_DB,
    )


def helps(name: str, gain: Estimate, rule: str = RETRAINED) -> Claim:
    return all_above(
        f"Self-similarity helps: {name}",
        "Its thesis; not tested",
        {"gain": gain},
        rule,
        WORTHWHILE_DB,
    )


def gain_at_equal_rate(trial: Trial, data: str) -> Estimate:
    """Of the two budgets' curve over the models without self-reference, at their very rates."""
    others = [
        points(trial, arm) for budget in PAPER if (arm := f"{data}_{budget}_without") in trial
    ]
    seeds = zip(*(points(trial, f"{data}_{budget}") for budget in PAPER), *others, strict=True)
    gains = [
        fmean(psnr_at(one["bpp"], low, medium) - one["psnr"] for one in rest)
        for low, medium, *rest in seeds
    ]
    return estimate(gains, "dB")


def attention_helps(data: str, trial: Trial, name: str) -> Claim:
    gain = difference(trial[f"{data}_low"]["psnr"], trial[f"{data}_low_without"]["psnr"], "dB")
    return helps(
        f"our tuned compressor{name}",
        gain,
        "Without its attention, the same bytes decode over {} dB worse",
    )


def compression_claims(folder: Path) -> dict[str, Claim]:
    scores = read_json(folder / "compression.json")
    collage, tuned, codec, coin, magnified = (
        read_trial(folder, name) for name in ("collage", "tuned", "codec", "coin", "magnification")
    )
    faithful, ours = (
        {budget: points(trial, f"scenes_{budget}") for budget in PAPER}
        for trial in (collage, tuned)
    )
    control = ", on attractors (control)"
    return {
        "1_psnr_and_rate": quality(faithful),
        "2_ranking": ranking("It", faithful, scores, coin),
        "2_ranking_tuned": ranking("Our tuned compressor", ours, scores, coin),
        "3_speed": speed(read_json(folder / "speedup.json")),
        "5_magnification_compressor": magnification("the compressor", magnified["collage"]),
        "5_magnification_tuned": magnification("our tuned compressor", magnified["tuned"]),
        "5_magnification_codec": magnification("our shipped codec", magnified["codec"]),
        "6_self_similarity_compressor": helps(
            "the compressor", gain_at_equal_rate(collage, "scenes")
        ),
        "6_self_similarity_compressor_control": helps(
            f"the compressor{control}", gain_at_equal_rate(collage, "attractors")
        ),
        "6_self_similarity_tuned": attention_helps("scenes", tuned, ""),
        "6_self_similarity_tuned_text": attention_helps("text", tuned, ", on text"),
        "6_self_similarity_tuned_control": attention_helps("attractors", tuned, control),
        "6_self_similarity_codec": helps("our codec", gain_at_equal_rate(codec, "scenes")),
    }
