"""The rules for the verdicts on the paper's claims about its compressor."""

import pytest

from stages.compression.report import claims
from stages.compression.report.claims import Point


def one_seed_trial(**arms):
    """A compression trial, from one point for each arm."""
    return {arm: {"bpp": [point.bpp], "psnr": [point.psnr]} for arm, point in arms.items()}


@pytest.mark.parametrize(
    ("gains", "verdict"),
    [
        ([0.3], "holds"),
        ([0.12], "undecided"),
        ([0.0], "fails"),
        ([0.3, 0.31, 0.32], "holds"),
        ([0.2, 0.5, 0.8], "undecided"),
        ([-0.01, 0, 0.01], "fails"),
    ],
)
def test_a_verdict_follows_from_the_gains_of_the_seeds(gains, verdict):
    trial = {
        "text_low": {"psnr": [20 + gain for gain in gains]},
        "text_low_without": {"psnr": [20] * len(gains)},
    }
    assert claims.attention_helps("a model", trial, "text").verdict == verdict


@pytest.mark.parametrize(("rate_factor", "verdict"), [(1, "holds"), (1.2, "fails")])
def test_the_papers_psnr_holds_only_at_the_papers_rate(rate_factor, verdict):
    ours = {
        budget: [Point(rate_factor * paper.bpp, paper.psnr)]
        for budget, paper in claims.PAPER.items()
    }
    assert claims.quality(ours).verdict == verdict


@pytest.mark.parametrize(
    ("our_psnr", "coin_gain", "verdict"),
    [(23.5, 0, "holds"), (22.5, 0, "fails"), (23.5, 1, "fails")],
)
def test_ranking_is_at_equal_rate_and_allows_for_a_longer_coin(our_psnr, coin_gain, verdict):
    # This curve passes through 23 dB at 0.5 bpp.
    curve = {"low": {"bpp": 0.25, "psnr": 20}, "medium": {"bpp": 1, "psnr": 26}}
    scores = dict.fromkeys(("pifs", "pifs_augmented", "coin"), curve)
    ours = {budget: [Point(bpp=0.5, psnr=our_psnr)] for budget in curve}
    coin = {"usual": {"psnr": [20]}, "longer": {"psnr": [20 + coin_gain]}}
    assert claims.ranking("A model", ours, scores, coin).verdict == verdict


def test_a_model_gains_nothing_from_a_larger_file():
    trial = one_seed_trial(
        scenes_low=Point(0.25, 20),
        scenes_medium=Point(1, 26),
        scenes_low_without=Point(0.125, 17),  # on the curve
        scenes_medium_without=Point(0.5, 22),  # 1 dB below it
    )
    assert claims.gain_at_equal_rate(trial, "scenes").mean == pytest.approx(0.5)


def test_a_model_gains_nothing_from_a_badly_trained_larger_one():
    trial = one_seed_trial(
        scenes_low=Point(0.25, 20),
        scenes_medium=Point(1, 14),
        scenes_low_without=Point(0.125, 19),
    )
    assert claims.gain_at_equal_rate(trial, "scenes").mean == pytest.approx(1)


def test_speed_is_judged_at_the_side_nearest_to_the_papers():
    assert claims.speed({"1024": {"ratio": 32}, "2048": {"ratio": 150}}).verdict == "fails"
    assert claims.speed({"256": {"ratio": 3}, "1200": {"ratio": 150}}).verdict == "holds"
