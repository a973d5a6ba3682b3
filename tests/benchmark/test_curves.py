import math

import pytest

from collage.benchmark.curves import AVIF_QUALITIES, PSNR_PEERS, avif, log_rate_ratio
from collage.evaluation.metrics import psnr

# AVIF's (bpp, PSNR) on the `photo` fixture, measured with libavif 1.4.2 and libaom 3.14.1.
STORED_CURVES = {
    "avif": [
        (0.2172, 23.12),
        (0.3045, 26.13),
        (0.4398, 28.83),
        (0.7166, 31.62),
        (1.1632, 34.40),
        (1.8575, 37.27),
        (2.8839, 39.90),
        (5.8468, 44.11),
    ],
    "avif_speed_2": [
        (0.2148, 23.24),
        (0.3229, 27.03),
        (0.4625, 29.59),
        (0.7088, 32.23),
        (1.1922, 35.19),
        (1.8773, 37.81),
        (2.9047, 40.40),
        (6.0010, 44.66),
    ],
}
# Other versions of libaom may need a little more, but weaker settings need 4% more and upwards.
MAX_EXTRA_LOG_RATE = 0.03


def test_bd_rate_of_a_shifted_curve():
    curve = [(0.1, 30), (0.3, 34), (1.0, 39), (2.0, 43)]
    cheaper = [(0.8 * rate, quality) for rate, quality in curve]
    assert log_rate_ratio(cheaper, curve) == pytest.approx(math.log(0.8))
    assert math.isnan(log_rate_ratio([(1, 50), (2, 60)], curve))


@pytest.mark.parametrize("name", ["avif", pytest.param("avif_speed_2", marks=pytest.mark.slow)])
def test_avif_is_as_strong_as_its_stored_curve(photo, name):
    """A weakened AVIF would flatter our codec in every comparison."""
    curve = PSNR_PEERS[name].curve(photo, psnr)
    assert log_rate_ratio(curve, STORED_CURVES[name]) < MAX_EXTRA_LOG_RATE


@pytest.mark.parametrize(
    "weakening", [{"speed": 8}, {"subsampling": "4:2:0"}, {"advanced": {"tune": "iq"}}], ids=str
)
def test_the_stored_curve_catches_a_weakened_avif(photo, weakening):
    curve = avif(AVIF_QUALITIES, **weakening).curve(photo, psnr)
    assert log_rate_ratio(curve, STORED_CURVES["avif"]) > MAX_EXTRA_LOG_RATE
