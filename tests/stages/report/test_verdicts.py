"""Confidence intervals, and how checks add up to a verdict."""

import numpy as np
import pytest
from scipy import stats

from stages.report.verdicts import Check, Claim, Estimate, Setting, estimate, paired

ABOVE = Check("above", Estimate(2, 1, "dB"), threshold=0)
BELOW = Check("below", Estimate(-2, 1, "dB"), threshold=0)
ACROSS = Check("across", Estimate(0.5, 1, "dB"), threshold=0)


def claim(*checks, setting=None):
    return Claim("a claim", checks, "a rule", setting=setting)


def test_without_seeds_an_interval_is_that_of_a_paired_t_test():
    first = np.array([22.1, 33.0, 21.7])
    second = np.array([22.0, 32.6, 21.5])
    expected = stats.ttest_rel(first, second).confidence_interval()

    gap = estimate(np.array([first - second]), "dB", has_seeds=False)

    assert gap.mean - gap.margin == pytest.approx(expected.low)
    assert gap.mean + gap.margin == pytest.approx(expected.high)
    assert gap.omits == ()


@pytest.mark.parametrize(("image_spread", "seed_spread"), [(4.3, 0.01), (0.01, 2), (1, 1)])
def test_intervals_cover_the_truth_whether_images_or_seeds_vary_more(image_spread, seed_spread):
    rng = np.random.default_rng(0)
    covered = []
    for _ in range(600):
        by_image = rng.normal(0, image_spread, (1, 10))
        by_seed = rng.normal(0, seed_spread, (3, 1))
        result = estimate(by_image + by_seed + rng.normal(0, 0.1, (3, 10)), "dB")
        covered.append(abs(result.mean) < result.margin)
    assert 0.91 < np.mean(covered) < 0.99


@pytest.mark.parametrize(
    ("values", "omits"), [([[5, 5.1]], ("seeds",)), ([[5], [5.1]], ("images",))]
)
def test_one_seed_or_one_image_gives_a_trend_but_no_verdict(values, omits):
    result = estimate(np.array(values), "dB")
    judged = claim(Check("gain", result, threshold=0))
    assert result.omits == omits
    assert (judged.verdict, judged.trend) == ("undecided", "for")


@pytest.mark.parametrize(
    ("checks", "verdict"),
    [
        ([ABOVE], "holds"),
        ([BELOW._replace(wants_above=False)], "holds"),
        ([ABOVE, ACROSS, BELOW], "fails"),
        ([ABOVE, ACROSS], "undecided"),
        ([ABOVE._replace(can_confirm=False)], "undecided"),
        ([BELOW._replace(can_confirm=False)], "fails"),
        ([], "undecided"),
    ],
)
def test_one_failed_check_decides_a_claim_but_missing_checks_do_not(checks, verdict):
    assert claim(*checks).verdict == verdict


@pytest.mark.parametrize(
    ("setting", "verdict", "trend"),
    [
        (Setting(True), "fails", None),
        (Setting(True, ("too short",)), "not reproduced at this scale", "against"),
        (Setting(False, ("too short",)), "not judged", None),
    ],
)
def test_a_verdict_on_the_paper_needs_its_setting(setting, verdict, trend):
    judged = claim(BELOW, setting=setting)
    assert (judged.verdict, judged.trend) == (verdict, trend)


def test_arms_are_paired_by_the_seeds_that_they_share():
    trial = {
        "a": {"10": {"psnr": [3]}, "0": {"psnr": [1]}, "2": {"psnr": [2]}},
        "b": {"2": {"psnr": [20]}, "10": {"psnr": [30]}},
    }
    assert [values.tolist() for values in paired(trial, "psnr", "a", "b")] == [
        [[2], [3]],
        [[20], [30]],
    ]
