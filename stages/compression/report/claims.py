"""The paper's claims about compression, the same questions about our variants, and their rules.

Start with `compression_claims`, which lists them.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from collage.support.files import read_json
from stages.compression.held_out import BUDGETS
from stages.compression.held_out.small_crops import FLAT_DOUBLINGS, FLAT_GAIN_DB, is_flat
from stages.report.labels import METHODS
from stages.report.verdicts import (
    Check,
    Claim,
    Estimate,
    Setting,
    Trial,
    estimate,
    magnification_gain,
    paired,
    read_trial,
    scores_of,
)


class Points(NamedTuple):
    """The rates and PSNRs of one model, each of shape (seed, image)."""

    bpp: np.ndarray
    psnr: np.ndarray


Curve = Mapping[str, Points]  # by budget

# The paper counts bits per colour sample, so these rates are three times the ones that it prints.
PAPER_BPP = {"low": 0.40, "medium": 0.96}
PAPER_PSNR = {"low": 31.30, "medium": 32.12}
PAPER_SIDE = 1200
PAPER_CROPS = 10
PAPER_SPEED_UP = 100
# The paper describes two trainings. The shorter, in its appendix, is 5 epochs of 8,000 crops.
PAPER_CROPS_SEEN = 5 * 8000
MIN_SIDE = 1000  # a smaller test crop falls far short of the paper's

MIN_GAIN_DB = 0.1  # a smaller gain is of no practical interest, however certain it is


def compression_claims(folder: Path) -> dict[str, Claim]:
    """Judge the results in a reports folder.

    Each key starts with the number of a claim. `stages.report.claims` lists those numbers.

    It reads these files in the folder's `trials`:

    - methods: every method on the test crops, with one seed. `evaluate` writes it.
    - collage, tuned and codec: our models with and without self-reference, for each seed.
      `score_trials` writes these and the next two.
    - magnification: decoding at 2×, and bicubic enlargement.
    - small_crops: both compressors on the crops on which COIN is trained to convergence.
    - coin: COIN's curves on those crops. `coin_longer` writes it.
    """
    setting = setting_of(read_json(folder / "compression/about.json"))
    methods = read_trial(folder, "methods")
    collage = read_trial(folder, "collage")
    tuned = read_trial(folder, "tuned")
    coin = read_trial(folder, "coin")
    small = read_trial(folder, "small_crops")
    if collage:
        ours = curve(collage, "scenes")
    else:
        # The trial with several seeds has not run, as in the demo, so use the main model's scores.
        ours = curve(methods, "collage")

    def of_paper(claim: Claim, says: str) -> Claim:
        """Mark a claim as one of the paper's, and add what the paper says about it."""
        return replace(claim, paper=says, setting=setting)

    name = "The compressor"
    against_pifs = beats_pifs(name, ours, methods)
    against_coin = beats_coin(name, ours, methods, coin, small, prefix="collage")
    papers_ranking = "Better at both budgets"
    claims = {
        "1_psnr_and_rate": quality(ours, setting),
        "2_ranking_pifs": of_paper(against_pifs, says=papers_ranking),
        "2_ranking_coin": of_paper(against_coin, says=papers_ranking),
    }
    if (folder / "speedup.json").exists():
        claims["3_speed"] = speed(read_json(folder / "speedup.json"), setting)
    if not collage:
        return claims  # the remaining claims need the trials

    magnified = read_trial(folder, "magnification")
    magnifies = magnification("the compressor", magnification_gain(magnified, "collage"))
    claims["5_magnification_compressor"] = of_paper(magnifies, "More detail than interpolation")
    helps = self_reference_helps("the compressor", collage, "scenes")
    claims["6_self_similarity_compressor"] = of_paper(helps, "Assumed, but not tested")

    tuned_name = "Our tuned compressor"
    tuned_curve = curve(tuned, "scenes")
    claims["2_ranking_pifs_tuned"] = beats_pifs(tuned_name, tuned_curve, methods)
    claims["2_ranking_coin_tuned"] = beats_coin(
        tuned_name, tuned_curve, methods, coin, small, prefix="tuned"
    )
    return claims | _own_magnification(magnified) | _own_self_similarity(folder)


def _own_magnification(trial: Trial) -> dict[str, Claim]:
    codec = magnification("our shipped codec", magnification_gain(trial, "codec", has_seeds=False))
    note = (
        "The codec magnifies with fixed interpolation and an ordinary super-resolution network. "
        "Its gain is no support for the paper."
    )
    tuned = magnification("our tuned compressor", magnification_gain(trial, "tuned"))
    return {"5_magnification_tuned": tuned, "5_magnification_codec": replace(codec, notes=[note])}


def _own_self_similarity(folder: Path) -> dict[str, Claim]:
    collage = read_trial(folder, "collage")
    tuned = read_trial(folder, "tuned")
    codec = read_trial(folder, "codec")
    claims = {
        "tuned": attention_helps("our tuned compressor", tuned, "scenes"),
        "tuned_text": attention_helps("our tuned compressor, on text", tuned, "text"),
        "codec": self_reference_helps("our codec", codec, "scenes"),
        "tuned_control": attention_helps(
            "our tuned compressor, on attractors (control)", tuned, "attractors"
        ),
    }
    if "attractors_low" in collage:
        claims["compressor_control"] = self_reference_helps(
            "the compressor, on attractors (control)", collage, "attractors"
        )
    return {f"6_self_similarity_{key}": claim for key, claim in claims.items()}


def setting_of(about: Mapping[str, Any]) -> Setting:
    """Compare a study, as compression/about.json describes it, with the paper's."""
    shortfalls = []
    if about["crops"] < PAPER_CROPS or about["crop_size"] < MIN_SIDE:
        shortfalls.append(
            f"there are {about['crops']} test crops of {about['crop_size']} px, where the paper "
            f"has {PAPER_CROPS} of {PAPER_SIDE} px"
        )
    if about["training_crops_seen"] < PAPER_CROPS_SEEN:
        shortfalls.append(
            f"training saw {about['training_crops_seen']:,} crops, where the paper's saw at least "
            f"{PAPER_CROPS_SEEN:,}"
        )
    return Setting(about["is_dota"], tuple(shortfalls))


def quality(ours: Curve, setting: Setting) -> Claim:
    """Judge whether the compressor reaches the paper's PSNR at the paper's rate."""
    checks = []
    published = []
    for budget, bpp in PAPER_BPP.items():
        psnr = estimate(psnr_at(np.array(bpp), ours), "dB")
        checks.append(Check(f"at {bpp:.2f} bpp", psnr, PAPER_PSNR[budget]))
        published.append(f"at {bpp:.2f} bpp: {PAPER_PSNR[budget]:.2f} dB")
    return Claim(
        title="The compressor reaches the published PSNR",
        checks=checks,
        rule="Read from our curve at each of the paper's rates, the PSNR is above the paper's.",
        paper="<br>".join(published),
        setting=setting,
    )


def beats_pifs(name: str, ours: Curve, methods: Trial) -> Claim:
    """Judge whether a compressor, which the title calls `name`, beats both kinds of PIFS."""
    checks = []
    for method in ("pifs_augmented", "pifs"):
        for budget in BUDGETS:
            result = lead(ours[budget], curve(methods, method))
            label = f"lead over {METHODS[method]}, {budget}"
            checks.append(Check(label, result, threshold=0))
    rule = "Every lead is above 0 dB, reading the other method's curve at our rate for each crop."
    return Claim(f"{name} beats PIFS at equal rate", checks, rule)


def beats_coin(
    name: str, ours: Curve, methods: Trial, coin: Mapping[str, Any], small: Trial, prefix: str
) -> Claim:
    """Judge whether a compressor beats COIN, which it can do only if COIN has converged.

    Args:
        name: What the title calls the compressor.
        ours: Its results on the test crops.
        methods: The results of COIN's short training on them.
        coin: What `coin_longer` wrote. It may be empty.
        small: The compressors' results on the crops of `coin_longer`.
        prefix: The start of this compressor's arms in `small`.
    """
    # Converged COIN can be compared only if our compressor has been scored on the same crops.
    converged = converged_coin(coin) if small else None
    checks = []
    if converged:
        for budget, ours_on_small_crops in curve(small, prefix).items():
            result = lead(ours_on_small_crops, converged)
            label = f"lead over converged COIN on small crops, {budget}"
            checks.append(Check(label, result, threshold=0))
    # A short training puts COIN at a disadvantage. Losing to it refutes the claim, but beating it
    # counts only if there is also a comparison with converged COIN.
    for budget in BUDGETS:
        result = lead(ours[budget], curve(methods, "coin"))
        label = f"lead over briefly trained COIN, {budget}"
        checks.append(Check(label, result, threshold=0, can_confirm=converged is not None))

    rule = (
        "Every lead is above 0 dB, reading COIN's curve at our rate for each crop. COIN must also "
        f"have converged on the small crops at both budgets: its last {FLAT_DOUBLINGS} doublings "
        f"of the steps each gained less than {FLAT_GAIN_DB} dB."
    )
    notes = ["COIN is trained with one seed, so the intervals leave out its own variation."]
    if not converged:
        notes.append("COIN has not been shown to converge, so a lead over it confirms nothing.")
    return Claim(f"{name} beats COIN at equal rate", checks, rule, notes=notes)


def converged_coin(coin: Mapping[str, Any]) -> Curve | None:
    """Return COIN's best result on each small crop, or None unless all its curves are flat."""
    result = {}
    for budget in BUDGETS:
        by_crop = coin.get("curves", {}).get(budget, {})
        histories = [by_crop[number] for number in sorted(by_crop, key=int)]
        if not histories or not all(is_flat(history["psnr"]) for history in histories):
            return None
        rates = [history["bpp"][-1] for history in histories]
        psnrs = [max(history["psnr"]) for history in histories]
        result[budget] = Points(np.array([rates]), np.array([psnrs]))  # one row, for the one seed
    return result


def speed(times: Mapping[str, Mapping[str, Any]], setting: Setting) -> Claim:
    """Judge the speed-up over augmented PIFS. `times` is the content of speedup.json."""
    side = min(times, key=lambda side: abs(int(side) - PAPER_SIDE))
    if int(side) < MIN_SIDE:
        setting = setting.with_shortfalls(f"the timed image has {side} px")
    if times[side]["device"] == "cpu":
        setting = setting.with_shortfalls("the times are from a CPU, and the paper's are from GPUs")
    # `estimate` expects the shape (seed, image). Each round of `speedup` timed a different mosaic,
    # so the rounds count as the images, in a single row.
    ratios = np.array([times[side]["ratios"]])
    speed_up = estimate(ratios, "times", has_seeds=False)
    return Claim(
        title=f"The compressor encodes {PAPER_SPEED_UP}× faster than the PIFS search",
        checks=[Check(f"at {side} px", speed_up, PAPER_SPEED_UP)],
        rule=(
            f"The speed-up is above {PAPER_SPEED_UP} at the image size nearest to the paper's. Its "
            "interval is over repeated timings, each of another mosaic of the test crops."
        ),
        paper=f"at {PAPER_SIDE} px: {PAPER_SPEED_UP} times",
        setting=setting,
    )


def magnification(name: str, gain: Estimate) -> Claim:
    """Judge whether decoding at 2× beats interpolation."""
    return Claim(
        title=f"Magnification adds detail: {name}",
        checks=[Check("gain over bicubic", gain, MIN_GAIN_DB)],
        rule=(
            "For crops encoded at half size and the medium budget, decoding at 2× beats bicubic "
            f"enlargement by more than {MIN_GAIN_DB} dB."
        ),
    )


def self_reference_helps(name: str, trial: Trial, data: str) -> Claim:
    """Judge whether a model beats one that was trained without self-reference on this data."""
    return Claim(
        title=f"Self-similarity helps: {name}",
        checks=[Check("gain", gain_at_equal_rate(trial, data), MIN_GAIN_DB)],
        rule=(
            "A model trained for as many steps without self-reference is more than "
            f"{MIN_GAIN_DB} dB worse at the same rate."
        ),
    )


def attention_helps(name: str, trial: Trial, data: str) -> Claim:
    """Judge whether the tuned compressor gains from its attention, which costs no bits."""
    with_attention, without = paired(trial, "psnr", f"{data}_low", f"{data}_low_without")
    return Claim(
        title=f"Self-similarity helps: {name}",
        checks=[Check("gain", estimate(with_attention - without, "dB"), MIN_GAIN_DB)],
        rule=f"With attention turned off, the same bytes decode more than {MIN_GAIN_DB} dB worse.",
    )


def gain_at_equal_rate(trial: Trial, data: str) -> Estimate:
    """Estimate the dB that self-reference gains, without credit for any difference in rate.

    For each seed and image, the two models with self-reference give a curve. Every model without
    it is compared with that curve at its own rate, and these gains are averaged.
    """
    with_reference = curve(trial, data)
    arms = [f"{data}_{budget}_without" for budget in BUDGETS]
    ablated = [points(trial, arm) for arm in arms if arm in trial]
    gains = [psnr_at(other.bpp, with_reference) - other.psnr for other in ablated]
    return estimate(np.mean(gains, axis=0), "dB")


def lead(ours: Points, theirs: Curve) -> Estimate:
    """Estimate by how many dB a model is above another method's curve, at the model's rates."""
    return estimate(ours.psnr - psnr_at(ours.bpp, theirs), "dB")


def psnr_at(bpp: np.ndarray, through: Curve) -> np.ndarray:
    """Interpolate or extrapolate each image's PSNR, linearly in the logarithm of the rate.

    The line never falls. Otherwise a badly trained medium model would make smaller files look
    better than they are.

    Args:
        bpp: The rates to read the curve at, as a scalar or with the shape (seed, image).
        through: The two points that the line passes through, for each seed and image.

    Returns:
        The PSNRs in dB, of shape (seed, image).
    """
    low = through["low"]
    medium = through["medium"]
    difference = medium.psnr - low.psnr
    log_span = np.log(medium.bpp / low.bpp)
    # Flatten the line wherever the larger file has the lower PSNR. With unusual params the larger
    # file is the low budget's, and `log_span` is then negative.
    rise = np.where(log_span < 0, np.minimum(difference, 0), np.maximum(difference, 0))

    # The position is 0 at the low rate and 1 at the medium rate. Where the two rates are equal,
    # there is no line, so take the point halfway between the two PSNRs.
    has_span = log_span != 0
    divisor = np.where(has_span, log_span, 1)
    position = np.where(has_span, np.log(bpp / low.bpp) / divisor, 0.5)
    return low.psnr + rise * position


def curve(trial: Trial, prefix: str) -> Curve:
    """Return the results of the arms PREFIX_low and PREFIX_medium."""
    return {budget: points(trial, f"{prefix}_{budget}") for budget in BUDGETS}


def points(trial: Trial, arm: str) -> Points:
    """Return an arm's rate and PSNR for each seed and image."""
    return Points(bpp=scores_of(trial, "bpp", arm), psnr=scores_of(trial, "psnr", arm))
