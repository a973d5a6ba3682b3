import json

import numpy as np
import pytest

from collage.benchmark.curves import log_rate_ratio


def test_bd_rate_of_a_shifted_curve():
    curve = [(0.1, 30), (0.3, 34), (1.0, 39), (2.0, 43)]
    assert log_rate_ratio(
        [(0.8 * rate, quality) for rate, quality in curve], curve
    ) == pytest.approx(np.log(0.8))
    assert np.isnan(log_rate_ratio([(1, 50), (2, 60)], curve))


@pytest.mark.slow
def test_the_benchmark_command(cli, photo, tmp_path):
    photo.save("a.png")
    result = json.loads(cli("benchmark", ".", "--plot", "curves.svg")[1])
    rates = result["bd_rate_percent"]
    assert rates["jpeg"] < -20
    assert (
        rates["jpeg"] < rates["avif"] < rates["avif_speed_2"] < 0
    )  # the stronger the peer, the smaller our lead
    assert set(result["look_bd_rate_percent"]) == {"avif", "jpegxl"}
    assert "AVIF, speed 2" in (tmp_path / "curves.svg").read_text()
    assert result["speed"]["encode_over_avif"] > 0
    assert result["collage"]["self_similarity_db_at_0.4"] > 0
