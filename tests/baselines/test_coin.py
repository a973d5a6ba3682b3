"""COIN."""

import pytest

from collage.baselines.coin import Coin
from collage.evaluation.metrics import bpp, psnr
from collage.training import Schedule


def test_coin_meets_its_rate_and_learns(photo):
    schedule = Schedule(steps=150, batch_size=2048, learning_rate=1e-3)
    method = Coin(bpp=0.96, layers=3, schedule=schedule)
    mean_colour = photo.resize((1, 1)).resize(photo.size)

    data = method.encode(photo)

    assert bpp(data, photo) == pytest.approx(0.96, rel=0.08)
    assert psnr(photo, method.decode(data)) > psnr(photo, mean_colour) + 5
