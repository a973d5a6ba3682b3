"""The rules that turn results into verdicts on the paper's claims."""

import pytest
from scipy import stats

from stages.compression.report import claims as compression
from stages.compression.report.claims import Point
from stages.generation.report import claims as generation
from stages.report.verdicts import Claim, difference


def one_seed_trial(**arms):
    """A compression trial, from one point for each arm."""
    return {arm: {"bpp": [point.bpp], "psnr": [point.psnr]} for arm, point in arms.items()}


def vae_arm(rate, distortion):
    """The results of one VAE, for one seed."""
    return {"rate": [rate], "distortion": [distortion], "negative_elbo": [rate + distortion]}


SWEEP_OF_ONE_BETA = {"collage_vae_beta_0.5": vae_arm(40, 56), "vdvae_beta_0.5": vae_arm(66, 31)}
SWEEP = {
    **SWEEP_OF_ONE_BETA,
    "collage_vae_beta_1.0": vae_arm(24, 67),
    "vdvae_beta_1.0": vae_arm(33, 55),
}


def test_an_interval_is_that_of_a_paired_t_test():
    first = [22.1, 23.0, 21.7]
    second = [22.0, 22.6, 21.5]
    expected = stats.ttest_rel(first, second).confidence_interval()

    gap = difference(first, second, "dB")

    assert gap.mean - gap.margin == pytest.approx(expected.low)
    assert gap.mean + gap.margin == pytest.approx(expected.high)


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
    assert compression.attention_helps("a model", trial, "text").verdict == verdict


@pytest.mark.parametrize(
    ("checks", "verdict"),
    [([True, None, False], "fails"), ([True, None], "undecided"), ([], "undecided")],
)
def test_one_failed_check_decides_a_claim_but_missing_checks_do_not(checks, verdict):
    assert Claim(title="", paper="", ours={}, rule="", checks=checks).verdict == verdict


@pytest.mark.parametrize(("rate_factor", "verdict"), [(1, "holds"), (1.2, "fails")])
def test_the_papers_psnr_holds_only_at_the_papers_rate(rate_factor, verdict):
    ours = {
        budget: [Point(rate_factor * paper.bpp, paper.psnr)]
        for budget, paper in compression.PAPER.items()
    }
    assert compression.quality(ours).verdict == verdict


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
    assert compression.ranking("A model", ours, scores, coin).verdict == verdict


def test_a_model_gains_nothing_from_a_larger_file():
    trial = one_seed_trial(
        scenes_low=Point(0.25, 20),
        scenes_medium=Point(1, 26),
        scenes_low_without=Point(0.125, 17),  # on the curve
        scenes_medium_without=Point(0.5, 22),  # 1 dB below it
    )
    assert compression.gain_at_equal_rate(trial, "scenes").mean == pytest.approx(0.5)


def test_a_model_gains_nothing_from_a_badly_trained_larger_one():
    trial = one_seed_trial(
        scenes_low=Point(0.25, 20),
        scenes_medium=Point(1, 14),
        scenes_low_without=Point(0.125, 19),
    )
    assert compression.gain_at_equal_rate(trial, "scenes").mean == pytest.approx(1)


def test_speed_is_judged_at_the_side_nearest_to_the_papers():
    assert compression.speed({"1024": {"ratio": 32}, "2048": {"ratio": 150}}).verdict == "fails"
    assert compression.speed({"256": {"ratio": 3}, "1200": {"ratio": 150}}).verdict == "holds"


def test_the_vae_claims_are_undecided_without_the_betas_that_they_need():
    assert generation.closeness(SWEEP_OF_ONE_BETA, size_ratio=1).verdict == "undecided"
    assert generation.sensitivity(SWEEP_OF_ONE_BETA).verdict == "undecided"


def test_a_gap_of_three_nats_is_not_close():
    assert generation.closeness(SWEEP, size_ratio=1).verdict == "fails"


def test_sensitivity_compares_the_spreads_over_the_sweep():
    claim = generation.sensitivity(SWEEP)
    assert [reduction.mean for reduction in claim.ours.values()] == [17, 13, 4]
    assert claim.verdict == "holds"


@pytest.mark.parametrize(("worse_arm", "verdict"), [("without", "holds"), ("with", "fails")])
def test_the_ablation_may_turn_self_reference_off_or_on(worse_arm, verdict):
    ablation = {worse_arm: vae_arm(25, 69)}
    assert generation.self_reference_helps("collage_vae", SWEEP, ablation).verdict == verdict
