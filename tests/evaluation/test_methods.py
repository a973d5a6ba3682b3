"""The search for the setting that meets a file size."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from collage.evaluation.methods import nearest_setting

SIZE_CURVES = [
    lambda setting: 50 + setting**2,
    lambda setting: round(100 * 1.07**setting),
    lambda setting: 10 + 1000 * (setting // 30),
]


@given(target=st.floats(1, 1e7), size_at=st.sampled_from(SIZE_CURVES))
def test_the_search_finds_what_trying_every_setting_finds(target, size_at):
    def error(setting):
        return abs(math.log(size_at(setting) / target))

    settings = range(101)
    found = nearest_setting(size_at, target, settings, guess=35, tolerance=0)
    assert error(found) == pytest.approx(min(map(error, settings)))
