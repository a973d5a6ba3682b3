"""Confidence intervals, and how checks add up to a verdict."""

import pytest
from scipy import stats

from stages.report.verdicts import Claim, difference


def test_an_interval_is_that_of_a_paired_t_test():
    first = [22.1, 23.0, 21.7]
    second = [22.0, 22.6, 21.5]
    expected = stats.ttest_rel(first, second).confidence_interval()

    gap = difference(first, second, "dB")

    assert gap.mean - gap.margin == pytest.approx(expected.low)
    assert gap.mean + gap.margin == pytest.approx(expected.high)


@pytest.mark.parametrize(
    ("checks", "verdict"),
    [([True, None, False], "fails"), ([True, None], "undecided"), ([], "undecided")],
)
def test_one_failed_check_decides_a_claim_but_missing_checks_do_not(checks, verdict):
    assert Claim(title="", paper="", ours={}, rule="", checks=checks).verdict == verdict
