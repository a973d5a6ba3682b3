import json
import math

import pytest

from tests.helpers.formats import geotiff, terrain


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


@pytest.mark.slow
def test_the_raster_measures(cli):
    geotiff("bands.tif", terrain(4, 96, 96, "int16", -500, 900))
    heights = terrain(1, 96, 96, "float32")
    heights[0, :20, :20] = -9999
    geotiff("heights.tif", heights, nodata=-9999)
    measures = ["--measure=raster", "--measure=lossless", "--measure=bounded"]
    status, output, _ = cli("benchmark", ".", *measures)
    assert status == 0
    result = json.loads(output)

    raster = result["raster"]
    assert raster["size_over_jpeg2000"] < raster["size_over_jpeg2000_of_components"] < 1.2
    for measure in ("lossless", "bounded"):
        bands, heights = result[f"{measure}_by_file"].values()
        # A figure is missing if a peer broke the bound, so every peer has made the round trip.
        assert all(0.2 < bands[f"size_over_{peer}"] < 1 for peer in ("jpegxl", "jpegls", "sz3"))
        assert heights["size_over_jpegls"] is None
        sizes = bands["size_over_lerc"], heights["size_over_lerc"]
        assert result[measure]["worst_size_over_lerc"] == max(sizes)
        mean = math.sqrt(math.prod(sizes))
        assert result[measure]["size_over_lerc"] == pytest.approx(mean, abs=0.002)
