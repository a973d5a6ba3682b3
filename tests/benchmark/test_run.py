import json

import pytest


@pytest.mark.slow
def test_the_benchmark_command(cli, photo, tmp_path):
    photo.save("a.png")
    status, output, _ = cli("benchmark", ".", "--plot", "curves.svg")
    assert status == 0
    result = json.loads(output)

    rates = result["bd_rate_percent"]
    assert rates["jpeg"] < -20
    # The stronger the peer, the smaller our lead.
    assert rates["jpeg"] < rates["avif"] < rates["avif_speed_2"] < 0
    assert set(result["look_bd_rate_percent"]) == {"avif", "jpegxl"}
    assert {"encode_over_avif", "decode_over_avif"} <= set(result["speed"])
    assert result["collage"]["self_similarity_db_at_0.4"] > 0
    assert "AVIF, speed 2" in (tmp_path / "curves.svg").read_text()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--measure", "beauty"], "no measure 'beauty'"),
        (["--measure", "speed", "--plot", "curves.png"], "needs the measure `rate`"),
        (["--plot", "curves.jpg"], ".png, .svg or .pdf"),
    ],
)
def test_bad_options_are_named(cli, options, cause):
    status, _, error = cli("benchmark", *options)
    assert status == 1
    assert cause in error
