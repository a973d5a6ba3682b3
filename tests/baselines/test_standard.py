"""JPEG, WebP, JPEG 2000 and AVIF."""

import pytest

from collage.baselines.standard import OPTIONS, StandardCodec
from collage.evaluation.metrics import bpp, psnr


@pytest.mark.parametrize("name", OPTIONS)
def test_each_codec_comes_near_the_target_rate(photo, name):
    method = StandardCodec.near(name, photo, 0.96)
    data = method.encode(photo)
    assert bpp(data, photo) == pytest.approx(0.96, rel=0.05)
    assert psnr(photo, method.decode(data)) > 28
