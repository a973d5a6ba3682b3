"""Bounds for each band, relative bounds, and the choice between the model and the exact coder."""

import json
import subprocess
import sys
import warnings

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter

import collage
from collage import CollageWarning, Raster
from collage.images.layout import DTYPES
from tests.helpers import ROOT
from tests.helpers.bounds import by_rounding, by_the_model
from tests.helpers.formats import geotiff, terrain

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def round_trip(raster, **options):
    with warnings.catch_warnings(action="ignore", category=CollageWarning):
        data = collage.encode_raster(raster, **options)
    return collage.decode_raster(data).samples


def radar(size=96):
    """Speckled intensities over six orders of magnitude."""
    speckle = np.random.default_rng(0).gamma(4, 1 / 4, (1, size, size))
    return (10 ** terrain(1, size, size, "float64", -5, 1) * speckle).astype(np.float32)


@st.composite
def rasters(draw):
    """Three bands of terrain in any type, with some samples that may be anything."""
    dtype = np.dtype(draw(st.sampled_from(DTYPES)))
    low = 0 if dtype.kind == "u" else -100
    high = draw(st.sampled_from([120] if dtype.itemsize == 1 else [120, 30000]))
    samples = terrain(3, 20, 24, dtype, low, high)
    samples[:, 5:9, 3:8] = draw(arrays.arrays(dtype, (3, 4, 5)))
    nodata = draw(st.sampled_from([None, 0, 60]))
    return Raster(samples, nodata=nodata)


def check_special_samples(raster, decoded):
    samples = raster.samples
    is_finite = np.isfinite(samples)
    assert np.array_equal(decoded[~is_finite], samples[~is_finite], equal_nan=True)
    assert np.array_equal(decoded == raster.nodata, samples == raster.nodata)


@given(
    rasters(),
    st.lists(st.sampled_from([0, 1e-3, 0.6, 1, 5, 400]), min_size=3, max_size=3),
    st.sampled_from([by_rounding, by_the_model]),
)
def test_each_band_keeps_its_own_bound(raster, bounds, way):
    with way():
        decoded = round_trip(raster, max_error=bounds)
    check_special_samples(raster, decoded)
    for before, after, bound in zip(raster.samples, decoded, bounds, strict=True):
        is_finite = np.isfinite(before)
        pairs = zip(before[is_finite].tolist(), after[is_finite].tolist(), strict=True)
        assert all(abs(old - new) <= bound for old, new in pairs)
        assert bound or after.tobytes() == before.tobytes()


@settings(max_examples=100)
@given(rasters(), st.sampled_from([1e-300, 1e-9, 1e-4, 0.01, 0.3, 0.999]))
def test_a_relative_bound_holds_and_keeps_zeros_and_signs(raster, share):
    decoded = round_trip(raster, max_relative_error=share)
    check_special_samples(raster, decoded)
    is_finite = np.isfinite(raster.samples)
    before = raster.samples[is_finite]
    after = decoded[is_finite]
    pairs = zip(before.tolist(), after.tolist(), strict=True)
    assert all(old == new or abs(old - new) / abs(old) <= share for old, new in pairs)
    assert np.array_equal(before == 0, after == 0)
    assert np.array_equal(np.signbit(before), np.signbit(after))


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_relative_bound_costs_about_what_rounding_the_logarithm_does(dtype):
    samples = radar(160).astype(dtype)
    samples[:, :9, :9] = np.finfo(dtype).min
    data = collage.encode_raster(Raster(samples, nodata=samples.min()), max_relative_error=0.01)
    steps = np.round(np.log(radar(160)) / np.log(1.01 / 0.99)).astype(np.int16)
    assert len(data) < 1.05 * len(collage.encode_raster(Raster(steps), max_error=0))


def test_looser_bounds_on_some_bands_give_a_smaller_file():
    raster = Raster(terrain(3))
    aims = [0, (20, 0, 0), np.array([20, 20, 0]), [20, 20, 3], 20]
    sizes = [len(collage.encode_raster(raster, max_error=aim)) for aim in aims]
    assert sizes == sorted(set(sizes), reverse=True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--max-error", "5,5"], "one bound for each band, which makes 3, but has 2"),
        (["--max-error", "0,0,0,0"], "which makes 3, but has 4"),
        (["--max-error", "5,,0"], "a list such as 5,5,0"),
        (["--max-error", "5,-1,0"], "0 or more, not -1"),
        (["--max-error", "5,nan,0"], "0 or more, not nan"),
        (["--max-relative-error", "1"], "between 0 and 1"),
        (["--max-relative-error", "0.1", "--max-error", "1"], "not both"),
    ],
)
def test_bad_bounds_are_refused(cli, tmp_path, options, cause):
    geotiff("a.tif", terrain(3))
    status, _, error = cli("encode", "a.tif", "-o", "a.clg", *options)
    assert status == 1
    assert cause in error
    assert not (tmp_path / "a.clg").exists()


def change_sample(path, band, change):
    with rasterio.open(path, "r+") as file:
        samples = file.read(band)
        samples[7, 7] = change(samples[7, 7])
        file.write(samples, band)


def test_info_and_verify_know_each_bands_bound(cli):
    geotiff("a.tif", terrain(3))
    assert cli("encode", "a.tif", "-o", "a.clg", "--max-error", "9,2,0", "--verify")[0] == 0
    assert "bound:    9, 2, 0 by band" in cli("info", "a.clg")[1]
    facts = json.loads(cli("info", "a.clg", "--json")[1])
    assert (facts["max_error"], facts["band_errors"]) == (9, [9, 2, 0])
    assert "within its bound of 9, 2, 0 by band" in cli("verify", "a.tif", "a.clg")[1]

    change_sample("a.tif", 2, lambda sample: sample + 5)  # which the largest bound would allow
    (problem,) = collage.verify("a.tif", "a.clg").problems
    assert problem.startswith("band 2") and problem.endswith("the bound is 2")


@pytest.mark.parametrize("change", [lambda sample: 1.03 * sample, lambda _: 0, np.negative])
def test_info_and_verify_know_a_relative_bound(cli, change):
    geotiff("a.tif", radar())
    assert cli("encode", "a.tif", "-o", "a.clg", "--max-relative-error", 0.01)[::2] == (0, "")
    assert "bound:    1% of each sample" in cli("info", "a.clg")[1]
    result = json.loads(cli("verify", "a.tif", "a.clg", "--json")[1])
    assert (result["ok"], result["relative_bound"]) == (True, 0.01)
    assert 0.009 < result["bands"][0]["max_relative_error"] <= 0.01

    change_sample("a.tif", 1, change)
    status, output, _ = cli("verify", "a.tif", "a.clg")
    assert status == 1
    assert "but the bound is 1%" in output


def test_a_file_is_skipped_only_for_the_same_bounds(cli):
    geotiff("a.tif", terrain(3))
    aims = ["--max-error=5,5,0", "--max-error=5,0,5", "--max-error=5"]
    for aim in [*aims, "--max-relative-error=0.1", "--max-relative-error=0.2"]:
        command = "encode", "a.tif", "-o", "a.clg", aim, "--skip-existing"
        assert "already" not in cli(*command)[1]
        assert "already" in cli(*command)[1]


def test_a_bounded_section_takes_the_better_way():
    rng = np.random.default_rng(0)
    smooth = gaussian_filter(rng.normal(size=(3, 192, 192)), (0, 6, 6)) * 20000 + 9000
    enlarged = terrain(3, 96, 96).repeat(2, axis=1).repeat(2, axis=2)
    for samples, better, worse in (
        (smooth.astype(np.uint16), by_the_model, by_rounding),
        (enlarged, by_rounding, by_the_model),
    ):
        chosen = collage.encode_raster(Raster(samples), max_error=40)
        with better():
            assert chosen == collage.encode_raster(Raster(samples), max_error=40)
        with worse():
            assert len(chosen) < 0.9 * len(collage.encode_raster(Raster(samples), max_error=40))


def page_of_text():
    image = Image.new("RGB", (300, 200), "white")
    for line in range(14):
        words = ["the", "quick", "brown", "fox", "jumps", "over", "the", "lazy", "dog"] * 2
        ImageDraw.Draw(image).text((4, 14 * line), " ".join(words[line % 9 :]), fill="navy")
    return image


@pytest.mark.parametrize(
    "aim", [{}, {"quality": 90, "tune": "perceptual"}, {"bpp": 2}, {"rmse": 3}]
)
def test_text_is_stored_exactly_when_that_is_smaller(aim):
    image = page_of_text()
    with warnings.catch_warnings(action="error"):
        data = collage.encode(image, **aim)
    assert len(data) < len(collage.encode(image, max_error=0)) + 40
    assert collage.decode(data).tobytes() == image.tobytes()
    assert "rmse" in aim or collage.info(data).max_error == 0
    # At another scale it is blended, like any picture.
    half = np.asarray(collage.decode(data, scale=0.5), float)
    assert np.abs(half - np.asarray(image.reduce(2))).mean() < 3


def test_text_stays_lossy_at_a_rate_that_is_too_low_for_it():
    data = collage.encode(page_of_text(), bpp=0.05)
    assert collage.info(data).max_error is None


def test_exact_text_counts_as_made_for_the_quality_that_was_asked(cli):
    page_of_text().save("a.png")
    command = "encode", "a.png", "-o", "a.clg", "--skip-existing"
    for aim in ("--quality=60", "--quality=70", "--max-error=0", "--bpp=2"):
        assert "already" not in cli(*command, aim)[1]
        assert "already" in cli(*command, aim)[1]


def test_a_lossy_photo_and_the_help_do_not_import_numba(tmp_path, photo):
    pytest.importorskip("constriction")
    photo.save(tmp_path / "a.png")
    geotiff(tmp_path / "a.tif", terrain(4))
    script = """
import sys
from collage.cli import main
for words in ("--help", "encode a.png -o a.clg", "decode a.clg -o b.png",
              "encode a.tif -o a.clg", "decode a.clg -o b.tif"):
    sys.argv[1:] = words.split()
    try:
        main()
    except SystemExit as stop:
        assert not stop.code, stop.code
assert "numba" not in sys.modules
"""
    command = [sys.executable, "-c", f"import sys; sys.path.insert(0, {str(ROOT)!r})\n{script}"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
