import pytest
from scipy import stats

from stages.compression.report import claims as compression
from stages.generation.report import claims as generation
from stages.report.verdicts import Claim, difference


def test_an_interval_is_that_of_a_paired_t_test():
    first, second = [22.1, 23.0, 21.7], [22.0, 22.6, 21.5]
    mean, margin, _ = difference(first, second, "dB")
    assert (mean - margin, mean + margin) == pytest.approx(
        tuple(stats.ttest_rel(first, second).confidence_interval())
    )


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
def test_a_verdict_follows_the_figures(gains, verdict):
    trial = {
        "text_low": {"psnr": [20 + gain for gain in gains]},
        "text_low_without": {"psnr": [20] * len(gains)},
    }
    assert compression.attention_helps("text", trial, "").verdict == verdict


def test_one_failed_check_decides_and_no_check_does_not():
    verdicts = [
        Claim("", "", {}, "", checks).verdict for checks in ([True, None, False], [True, None], [])
    ]
    assert verdicts == ["fails", "undecided", "undecided"]


def test_the_papers_own_figures_would_hold_but_not_at_more_bits():
    def verdict(factor):
        ours = {
            budget: [{"bpp": factor * bpp, "psnr": psnr}]
            for budget, (bpp, psnr) in compression.PAPER.items()
        }
        return compression.quality(ours).verdict

    assert (verdict(1), verdict(1.2)) == ("holds", "fails")


def test_methods_are_ranked_at_equal_rate_and_against_the_longer_coin():
    curve = {"low": {"bpp": 0.25, "psnr": 20}, "medium": {"bpp": 1, "psnr": 26}}  # 23 dB at 0.5 bpp
    scores = dict.fromkeys(("pifs", "pifs_augmented", "coin"), curve)

    def verdict(psnr, longer):
        ours = {budget: [{"bpp": 0.5, "psnr": psnr}] for budget in curve}
        return compression.ranking(
            "", ours, scores, {"usual": {"psnr": [20]}, "longer": {"psnr": [longer]}}
        ).verdict

    assert [verdict(23.5, 20), verdict(22.5, 20), verdict(23.5, 21)] == ["holds", "fails", "fails"]


def test_a_model_gains_nothing_by_a_larger_file():
    rows = {
        "a_low": (0.25, 20),
        "a_medium": (1, 26),
        "a_low_without": (0.125, 17),
        "a_medium_without": (0.5, 22),
    }
    trial = {arm: {"bpp": [bpp], "psnr": [psnr]} for arm, (bpp, psnr) in rows.items()}
    assert compression.gain_at_equal_rate(trial, "a").mean == pytest.approx(0.5)


def test_a_model_gains_nothing_by_a_badly_trained_larger_one():
    rows = {"a_low": (0.25, 20), "a_medium": (1, 14), "a_low_without": (0.125, 19)}
    trial = {arm: {"bpp": [bpp], "psnr": [psnr]} for arm, (bpp, psnr) in rows.items()}
    assert compression.gain_at_equal_rate(trial, "a").mean == pytest.approx(1)


def test_speed_is_judged_nearest_to_the_papers_side():
    assert compression.speed({"1024": {"ratio": 32}, "2048": {"ratio": 150}}).verdict == "fails"
    assert compression.speed({"256": {"ratio": 3}, "1200": {"ratio": 150}}).verdict == "holds"


def test_the_vaes_claims_need_their_betas():
    def row(rate, distortion):
        return {"rate": [rate], "distortion": [distortion], "negative_elbo": [rate + distortion]}

    sweep = {"collage_vae_beta_0.5": row(40, 56), "vdvae_beta_0.5": row(66, 31)}
    assert {generation.closeness(sweep, 1).verdict, generation.sensitivity(sweep).verdict} == {
        "undecided"
    }
    sweep |= {"collage_vae_beta_1.0": row(24, 67), "vdvae_beta_1.0": row(33, 55)}
    assert [figure.mean for figure in generation.sensitivity(sweep).ours.values()] == [17, 13, 4]
    assert (generation.closeness(sweep, 1).verdict, generation.sensitivity(sweep).verdict) == (
        "fails",
        "holds",
    )
    verdicts = [
        generation.helps("collage_vae", sweep, {arm: row(25, 69)}).verdict
        for arm in ("without", "with")
    ]
    assert verdicts == ["holds", "fails"]
