"""Rasters through the codec, with GDAL as the judge of what comes back."""

import contextlib
import json
import os
import platform
import shutil
import struct
import subprocess
import sys
import tracemalloc
import warnings
import zlib
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from PIL import Image
from rasterio.control import GroundControlPoint
from rasterio.enums import ColorInterp
from rio_cogeo import cog_validate
from scipy.ndimage import distance_transform_edt

import collage
from collage import Band, CollageError, CollageWarning, Raster
from collage.codec.format import container, description, packing
from collage.codec.opening import parse_clg
from collage.codec.rasters.section import Parts
from collage.images.layout import DTYPES
from tests.helpers import ROOT
from tests.helpers.bounds import by_rounding, by_the_model
from tests.helpers.formats import geotiff, terrain
from tests.helpers.other_build import OTHER_BUILD

pytestmark = pytest.mark.filterwarnings(
    "error::collage.CollageWarning", "error::RuntimeWarning", "ignore:.*the result is lossy"
)
AIMS = {"--quality", "--bpp", "--rmse", "--max-error"}
RGBA = [ColorInterp.red, ColorInterp.green, ColorInterp.blue, ColorInterp.alpha]
DISC = np.hypot(*(np.mgrid[:64, :80] - 34)) < 28


def trip(cli, *options, then=(), said=""):
    if not AIMS.intersection(options):
        options = (*options, "--quality", 50)
    code, _, err = cli("encode", "a.tif", "-o", "a.clg", *options)
    assert (code, said in err, bool(err)) == (0, True, bool(said)), err
    assert cli("decode", "a.clg", "-o", "b.tif", *then)[::2] == (0, "")
    return rasterio.open("a.tif"), rasterio.open("b.tif")


def back(raster, **options):
    return collage.decode_raster(collage.encode_raster(raster, **options)).samples


def rms(errors):
    return np.sqrt(np.mean(np.square(errors, dtype=float)))


@pytest.mark.parametrize(
    ("dtype", "low", "high"),
    [
        ("uint8", 5, 250),
        ("int8", -120, 120),
        ("uint16", 9000, 9900),
        ("int16", -3000, 3000),
        ("uint32", 4e9, 4.2e9),
        ("int32", -2e9, 2e9),
        ("float32", -1e-5, 1e-5),
        ("float64", 1e12, 1e12 + 1),
    ],
)
def test_every_type_comes_back_and_looks_alike(cli, dtype, low, high):
    geotiff("a.tif", terrain(5, dtype=dtype, low=low, high=high))
    before, after = trip(cli)
    assert (after.dtypes, after.crs, after.transform) == (
        before.dtypes,
        before.crs,
        before.transform,
    )
    assert 0.005 < rms(after.read().astype(float) - before.read()) / (high - low) < 0.02
    assert after.profile["tiled"] and after.compression
    assert f"5 of {dtype}" in cli("info", "a.clg")[1]


@pytest.mark.parametrize(
    ("dtype", "nodata"), [("uint32", "4294967295"), ("float32", "-3.4028234663852886e+38")]
)
def test_info_gives_every_digit_of_the_no_data_value(cli, dtype, nodata):
    geotiff("a.tif", terrain(1, dtype=dtype), nodata=float(nodata))
    cli("encode", "a.tif", "-o", "a.clg")
    assert f"no-data {nodata}\n" in cli("info", "a.clg")[1]


def test_what_is_said_of_the_bands_comes_back(cli):
    facts = {
        "descriptions": ("blue <b>", "", "红"),
        "scales": (1e-4, 1, 2),
        "offsets": (-0.1, 0, 7),
        "units": ("K", "", "m"),
    }
    geotiff("a.tif", terrain(3), colorinterp=RGBA[2::-1], nodata=7, **facts)
    with rasterio.open("a.tif", "r+") as dataset:
        dataset.update_tags(SENSOR="ours", AREA_OR_POINT="Point")
        dataset.update_tags(2, WAVELENGTH="0.56")
        dataset.update_tags(ns="IMAGERY", CLOUDCOVER="3")
    before, after = trip(cli)
    for name in (*facts, "colorinterp", "nodata", "transform"):
        assert getattr(after, name) == getattr(before, name), name
    assert [after.tags(), after.tags(2), after.tags(ns="IMAGERY")] == [
        before.tags(),
        before.tags(2),
        {"CLOUDCOVER": "3"},
    ]


@pytest.mark.slow
def test_three_hundred_bands():
    samples = terrain(300, 12, 140)
    data = collage.encode_raster(Raster(samples))
    assert collage.info(data).sections == 2
    assert rms(collage.decode_raster(data).samples.astype(int) - samples) < 150


@pytest.mark.parametrize("options", [(), ("--quality", 5), ("--max-error", 300)])
@pytest.mark.parametrize(
    ("dtype", "nodata"), [("uint16", 0), ("int16", 6000), ("float32", 6000), ("float32", np.nan)]
)
def test_no_data_is_kept_exactly_and_no_other_sample_becomes_it(cli, options, dtype, nodata):
    samples = terrain(2, dtype=dtype, low=-2000 * (nodata == 0)).clip(1, 9000)
    samples[:, ~DISC], samples[1, 30, 30] = nodata, nodata
    geotiff("a.tif", samples, nodata=nodata)
    before, after = trip(cli, *options)
    assert np.array_equal(after.read_masks(), before.read_masks())


@pytest.mark.parametrize("hide", ["nodata", "mask", "alpha", "picture"])
def test_what_is_hidden_costs_no_bits_and_darkens_no_edge(hide):
    scene, noise = (
        terrain(3, dtype="uint8", low=150, high=230),
        np.random.default_rng(0).integers(256, size=(3, 64, 80)),
    )

    def packed(under):
        samples, alpha = (
            np.where(DISC, scene, under).astype(np.uint8),
            255 * DISC[None].astype(np.uint8),
        )
        if hide == "picture":
            return collage.encode(np.dstack([*samples, *alpha]), quality=20)
        if hide == "alpha":
            bands = [Band(colour=label.name) for label in RGBA]
            return collage.encode_raster(
                Raster(np.vstack([samples, alpha]), bands=bands), quality=20
            )
        return collage.encode_raster(
            Raster(samples, **{hide: DISC if hide == "mask" else 0}), quality=20
        )

    decoded = collage.decode(data := packed(0))
    assert hide == "nodata" or len(packed(noise)) == len(data)
    assert np.array_equal(np.asarray(decoded)[..., 3] > 0, DISC)
    errors = np.asarray(decoded)[..., :3].astype(int) - scene.transpose(1, 2, 0)
    assert abs(errors[DISC & (distance_transform_edt(DISC) < 1.5)].mean()) < 1.5


def test_a_mask_comes_back_inside_the_file(cli):
    geotiff("a.tif", terrain(2), DISC)
    _, after = trip(cli)
    assert (np.array_equal(after.dataset_mask() > 0, DISC), after.files) == (True, ["b.tif"])


def test_a_cloud_and_a_strong_band_cost_the_rest_little():
    samples = terrain(3, 96, 96, "float32")
    plain = rms((back(Raster(samples)) - samples)[2, 40:])
    cloudy = samples.copy()
    cloudy[:, :30, :40] = 40000
    assert rms((back(Raster(cloudy)) - samples)[2, 40:]) < 1.3 * plain
    uneven = samples * np.float32([[[1000]], [[1000]], [[1]]])
    assert rms((back(Raster(uneven)) - uneven)[2, 40:]) < 3 * plain


@pytest.mark.parametrize(("dtype", "rmse"), [("uint16", 20), ("uint16", 150), ("float32", 0.5)])
def test_rmse_lands_in_the_datas_units(dtype, rmse):
    samples = terrain(4, dtype=dtype)
    assert rms(back(Raster(samples), rmse=rmse).astype(float) - samples) == pytest.approx(
        rmse, rel=0.05
    )


@st.composite
def rough_rasters(draw):
    """Terrain of any type and size, with some samples replaced by anything that the type holds."""
    dtype = np.dtype(draw(st.sampled_from(DTYPES)))
    high = draw(st.sampled_from([100, 1e30 if dtype.kind == "f" else np.iinfo(dtype).max * 0.9]))
    shape = draw(st.tuples(st.integers(1, 5), st.integers(1, 40), st.integers(1, 40)))
    samples = terrain(*shape, dtype, 0, high, draw(st.integers(0, 9)))
    for value in draw(arrays.arrays(dtype, st.integers(0, 5))):
        samples.ravel()[draw(st.integers(0, samples.size - 1))] = value
    return Raster(samples, nodata=draw(st.sampled_from([None, 0, 50, -9999, np.nan])))


@pytest.mark.slow
@settings(max_examples=80)
@given(
    rough_rasters(),
    st.sampled_from([0, 1e-4, 0.5, 1, 2.5, 1e6, 1e28]),
    st.sampled_from([by_the_model, by_rounding]),
)
def test_no_sample_is_off_by_more_than_the_bound(raster, bound, way):
    with way(), warnings.catch_warnings(action="ignore", category=CollageWarning):
        decoded, samples = back(raster, max_error=bound), raster.samples
    finite = np.isfinite(samples)
    assert decoded.dtype == samples.dtype and np.array_equal(
        decoded[~finite], samples[~finite], equal_nan=True
    )
    assert all(
        abs(a - b) <= bound
        for a, b in zip(decoded[finite].tolist(), samples[finite].tolist(), strict=True)
    )
    assert np.array_equal(
        decoded.astype(float) == raster.nodata, samples.astype(float) == raster.nodata
    )
    assert bound or decoded.tobytes() == samples.tobytes() or np.isnan(raster.nodata)


@given(rough_rasters(), st.sampled_from([1, 0.2, 1.7]))
def test_any_raster_takes_any_quality_and_scale(raster, scale):
    with warnings.catch_warnings(action="ignore", category=CollageWarning):
        data = collage.encode_raster(raster)
    decoded = collage.decode_raster(data, scale=scale).samples
    assert decoded.shape[:0:-1] == collage.decode(data, scale=scale).size
    assert scale != 1 or np.array_equal(np.isfinite(decoded), np.isfinite(raster.samples))


OTHER_MACHINE = """
import hashlib, sys, collage
picture, *rasters = sys.argv[1:]
for name in rasters:
    print(hashlib.sha256(collage.decode_raster(name, threads=2).samples).hexdigest())
collage.decode(picture).save(f"{picture}.png")
"""


@pytest.mark.slow
def test_other_instruction_sets_give_the_same_bounded_samples_and_the_same_picture(tmp_path, photo):
    """NumPy can be held to its baseline. For ONNX Runtime, QEMU emulates an old processor."""
    for dtype, bound in (("uint16", 3), ("float32", 0.7)):
        with by_the_model():
            data = collage.encode_raster(Raster(terrain(4, dtype=dtype)), max_error=bound)
        assert Parts.from_bytes(parse_clg(data).payload(0)).residuals
        (tmp_path / f"{dtype}.clg").write_bytes(data)
    command = [
        sys.executable,
        "-c",
        OTHER_MACHINE,
        picture := tmp_path / "a.clg",
        *tmp_path.iterdir(),
    ]
    picture.write_bytes(collage.encode(photo, quality=80))
    baseline = {
        "NPY_DISABLE_CPU_FEATURES": " ".join(
            np.show_config("dicts")["SIMD Extensions"].get("found", ())
        )
    }
    runs = [(command, {}), (command, baseline)]
    if (qemu := shutil.which("qemu-x86_64")) and platform.machine() == "x86_64":
        runs.append(([qemu, "-cpu", "Nehalem", *command], {"OPENBLAS_CORETYPE": "Nehalem"}))
    hashes = set()
    for words, more in runs:
        hashes.add(subprocess.check_output(words, env=os.environ | OTHER_BUILD | more, cwd=ROOT))
        assert (
            np.abs(
                np.asarray(collage.decode(picture), int) - collage.read_image(f"{picture}.png")
            ).max()
            <= 1
        )
    assert len(hashes) == 1


@pytest.mark.parametrize("scale", [1, 0.4, 2])
def test_a_raster_tuned_for_the_eye_decodes_at_any_scale(scale):
    raster = Raster(terrain(5))
    plain, tuned = (
        collage.decode_raster(
            collage.encode_raster(raster, quality=80, tune=tune), scale=scale
        ).samples
        for tune in ("psnr", "perceptual")
    )
    assert 0 < np.abs(plain - tuned.astype(float)).mean() < 0.02 * np.ptp(raster.samples)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
def test_lossless_is_no_larger_than_a_geotiff_with_zstd(tmp_path, dtype):
    samples = terrain(3, 128, 128, dtype, 0, 250 if dtype == "uint8" else 4000)
    geotiff(tmp_path / "a.tif", samples, compress="zstd", predictor=3 if dtype == "float32" else 2)
    assert (
        len(collage.encode_raster(tmp_path / "a.tif", max_error=0))
        < (tmp_path / "a.tif").stat().st_size
    )


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_infrared_that_is_labelled_alpha_is_a_band_whose_zeros_stay(cli, dtype):
    samples = terrain(4, dtype=dtype, low=1, high=250 if dtype == "uint8" else 2000)
    samples[3, :4, :4] = 0
    geotiff("a.tif", samples, photometric="rgb", alpha="yes")
    before, after = trip(cli, said="coded as a band")
    assert (after.colorinterp, np.array_equal(after.read(4) == 0, samples[3] == 0)) == (
        before.colorinterp,
        True,
    )
    assert rms(after.read()[:3, :4, :4].astype(int) - samples[:3, :4, :4]) < 0.05 * samples.max()
    assert collage.decode("a.clg").mode == "RGB"
    as_band = Path("a.clg").stat().st_size
    _, after = trip(cli, "--alpha", "mask")
    assert (
        np.array_equal(after.read(4), samples[3]) and Path("a.clg").stat().st_size > 1.5 * as_band
    )


@pytest.mark.parametrize(
    "alpha",
    [
        255 * DISC,
        9 * distance_transform_edt(DISC),
        np.mgrid[:64, :80][1] * 3,
        np.random.default_rng(0).random((64, 80)) * 255,
    ],
)
def test_true_alpha_stays_exact(cli, alpha):
    geotiff(
        "a.tif",
        np.vstack([terrain(3, dtype="uint8", low=0, high=255), [alpha.astype(np.uint8)]]),
        photometric="rgb",
        alpha="yes",
    )
    before, after = trip(cli, said="taken for transparency")
    assert np.array_equal(after.read(4), before.read(4))


def test_classes_are_not_blurred(cli):
    classes = np.array([10, 20, 95, 40, 11], np.uint16)[terrain(1, low=0, high=4.9)]
    geotiff("a.tif", np.vstack([terrain(2), classes]))
    before, after = trip(cli, said="band 3 look like classes")
    assert np.array_equal(after.read(3), classes[0]) and not np.array_equal(
        after.read(1), before.read(1)
    )
    assert set(np.unique(collage.decode_raster("a.clg", scale=2.5).samples[2])) <= set(
        np.unique(classes)
    )
    trip(cli, "--rmse", 9, said="--max-error 0 keeps them")


def test_a_palette_raster_is_exact_and_shows_its_colours(cli):
    geotiff("a.tif", values := terrain(1, dtype="uint8", low=0, high=255))
    with rasterio.open("a.tif", "r+") as dataset:
        dataset.write_colormap(1, {value: (value, 7, 255 - value, 255) for value in range(256)})
    before, after = trip(cli, "--quality", 5, said="")
    assert np.array_equal(after.read(), values) and after.colormap(1) == before.colormap(1)
    assert collage.decode("a.clg").getpixel((0, 0)) == (values[0, 0, 0], 7, 255 - values[0, 0, 0])


def test_the_picture_of_a_deep_scene_is_stretched_and_takes_any_bands(cli):
    samples = terrain(5, low=9000, high=9900)
    samples[3] = 18900 - samples[3]
    geotiff("a.tif", samples)
    trip(cli)
    assert "8-bit picture" in cli("decode", "a.clg", "-o", "b.png", "--bands", "4,3,2")[2]
    pixels = np.asarray(Image.open("b.png"))
    assert (
        pixels.std() > 35 and np.corrcoef(pixels[..., 0].ravel(), samples[3].ravel())[0, 1] > 0.98
    )
    assert Image.open("a.clg").tobytes() == collage.decode("a.clg", bands=(1, 2, 3)).tobytes()
    assert np.array_equal(
        trip(cli, then=("--bands", "5,1"))[1].read(), collage.decode_raster("a.clg").samples[[4, 0]]
    )
    assert "from 1 to 5" in cli("decode", "a.clg", "-o", "b.png", "--bands", "6")[2]
    trip(cli, "--bits", 14, "--max-error", 0)
    assert np.array_equal(collage.decode("a.clg", bands=[1]), np.rint(samples[0] * (255 / 16383)))


def test_a_fractional_scale_keeps_the_ground_and_the_control_points(cli):
    geotiff("a.tif", terrain(1))
    before, after = trip(cli, then=("--scale", 0.3))
    assert (after.shape, tuple(after.bounds)) == ((19, 24), pytest.approx(tuple(before.bounds)))
    points = [
        GroundControlPoint(row, column, column / 9, -row / 9)
        for row, column in ((0, 0), (0, 80), (64, 40))
    ]
    geotiff("a.tif", terrain(1), gcps=points, crs="EPSG:4326")
    _, after = trip(cli, then=("--scale", 2, "--region", "10,4,20,20"))
    assert ([(point.row, point.col) for point in after.gcps[0]], after.gcps[1]) == (
        [(-8, -20), (-8, 140), (120, 60)],
        "EPSG:4326",
    )


@pytest.fixture(scope="module", params=[None, 25])
def wide(request, tmp_path_factory):
    """Two sections."""
    folder, samples = tmp_path_factory.mktemp("wide"), terrain(2, 600, 1100)
    geotiff(folder / "a.tif", samples, samples[0] > 3500, nodata=0)
    (folder / "a.clg").write_bytes(collage.encode_raster(folder / "a.tif", max_error=request.param))
    return folder / "a.clg", samples


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1, 0.125, 0.7])
def test_a_region_is_that_part_of_the_whole_at_any_scale(wide, scale):
    whole, part = (
        collage.decode_raster(wide[0], scale=scale, region=region)
        for region in (None, (1000, 80, 80, 40))
    )
    left, top = (
        round(value)
        for value in ~rasterio.Affine(*whole.georeference.transform)
        * part.georeference.transform[2::3]
    )
    window = np.s_[..., top : top + part.mask.shape[0], left : left + part.mask.shape[1]]
    assert np.array_equal(part.samples, whole.samples[window]) and np.array_equal(
        part.mask, whole.mask[window]
    )
    reduced = Image.fromarray(wide[1][1].astype(np.float32)).resize(
        whole.mask.shape[::-1], Image.Resampling.BOX
    )
    assert rms((whole.samples[1] - np.asarray(reduced))[whole.mask]) < 150


@pytest.mark.slow
def test_a_cog_is_valid_and_has_overviews(cli, wide):
    assert cli("decode", wide[0], "-o", "b.tif", "--cog")[::2] == (0, "")
    assert cog_validate("b.tif", strict=True, quiet=True)[0] and rasterio.open("b.tif").overviews(1)
    assert np.array_equal(rasterio.open("b.tif").read(), collage.decode_raster(wide[0]).samples)
    assert os.listdir() == ["b.tif"]  # noqa: PTH208


def test_xarray_is_lazy_and_a_section_is_a_chunk(wide, monkeypatch):
    whole, read, payload = collage.decode_raster(wide[0]), [], container.ClgFile.payload
    monkeypatch.setattr(
        container.ClgFile, "payload", lambda file, index: read.append(index) or payload(file, index)
    )
    array = xarray.open_dataarray(wide[0], chunks={})
    assert (array.dims, array.chunks, read) == (("band", "y", "x"), ((2,), (600,), (1024, 76)), [])
    assert np.array_equal(array.data[1, ::7, 1030:].compute(), whole.samples[1, ::7, 1030:])
    assert set(read) == {1}
    assert (array.x[0], array.y[0], "32633" in array.spatial_ref.crs_wkt) == (500001, 3999999, True)
    assert np.array_equal(array.mask[5, :9], whole.mask[5, :9])


@pytest.mark.slow
def test_memory_does_not_grow_with_the_scene(cli):
    def peak(width):
        geotiff("a.tif", np.tile(terrain(1, 64, 1024), width // 1024), tiled=True)
        tracemalloc.start()
        try:
            trip(cli, "--threads", 1, then=("--threads", 1))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1024)
    assert peak(32768) < peak(6144) + 64 * 26624  # half of what the further samples take


def forged(data, change):
    """Change the fields of a raster's description, and give the file a valid checksum."""
    (length,) = struct.unpack_from("<I", data, 28)
    start = 32 + length
    fields = json.loads(packing.inflate(data[32:start], 9999, "test", primed=True))
    chunk = packing.deflate(json.dumps(fields | change).encode())
    body = data[:28] + struct.pack("<I", len(chunk)) + chunk + data[start:-4]
    return body + struct.pack("<I", zlib.crc32(body))


JSON = st.recursive(
    st.none() | st.integers() | st.floats() | st.sampled_from(DTYPES),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(st.sampled_from(["colour", "tags", "scale", ""]), inner)
    ),
    max_leaves=6,
)


@pytest.fixture(scope="module", params=[None, 30, 0])
def small(request):
    raster = Raster(terrain(2, 24, 24), mask=DISC[:24, :24])
    with by_the_model():
        return collage.encode_raster(raster, max_error=request.param)


@settings(max_examples=150)
@given(
    st.sampled_from(
        ["type", "bands", "nodata", "mask", "tags", "colormap", *description.Coding.__annotations__]
    ),
    JSON,
)
def test_a_forged_description_is_refused_or_obeyed(small, key, value):
    with contextlib.suppress(CollageError), np.errstate(all="ignore"):
        assert collage.decode(forged(small, {key: value})).size == (24, 24)


@pytest.mark.slow
@settings(max_examples=150)
@given(
    st.sampled_from(Parts._fields),
    st.integers(0, 70),
    st.binary(max_size=3),
    st.sampled_from([1, 0.25]),
)
def test_a_forged_section_behind_valid_checks_is_refused_or_obeyed(
    small, name, place, value, scale
):
    file = parse_clg(small)
    parts = Parts.from_bytes(file.payload(0))
    changed = parts._replace(
        **{name: (old := getattr(parts, name))[:place] + value + old[place + max(len(value), 1) :]}
    )
    with contextlib.suppress(CollageError), np.errstate(all="ignore"):
        data = b"".join(container.write(file.header, [changed.to_bytes()]))
        assert collage.decode_raster(data, scale=scale).samples.shape == (2, 24 * scale, 24 * scale)


def test_a_forged_band_count_allocates_nothing(small):
    with pytest.raises(CollageError, match="description is damaged"):
        collage.info(forged(small, {"bands": [{}] * 100000}))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Raster(np.zeros(3)), "an array"),
        (lambda: Raster(np.zeros((2, 2), complex)), "neither integers"),
        (lambda: Raster(np.zeros((2, 2)), mask=np.ones((3, 3))), "mask must be"),
        (lambda: Raster(np.zeros((2, 2)), bands=[Band()] * 2), "2 bands"),
        (lambda: collage.encode_raster(Raster(np.zeros((2, 2))), max_error=-1), "max_error"),
        (lambda: collage.encode_raster(Raster(np.zeros((2, 2))), rmse=1, quality=9), "not both"),
        (
            lambda: collage.encode_raster(Raster(np.zeros((2, 2)), tags={"": {"a": 1}})),
            "must be text",
        ),
        (lambda: collage.write_raster("a.png", Raster(np.zeros((2, 2)))), "suffix .tif"),
    ],
)
def test_bad_rasters_and_options_are_named(make, cause):
    with pytest.raises(CollageError, match=cause):
        make()


def test_no_data_of_all_bands_at_once_and_tags_of_a_bands_other_domains_come_back(cli):
    with rasterio.open(geotiff("a.tif", terrain(3) * DISC), "r+") as dataset:
        dataset.update_tags(NODATA_VALUES="0 0 0")
        dataset.update_tags(2, "IMAGERY", CENTRAL_WAVELENGTH_UM="0.56")
    _, after = trip(cli)
    assert np.array_equal(after.read_masks(1) > 0, DISC)
    assert after.tags(2, "IMAGERY") == {"CENTRAL_WAVELENGTH_UM": "0.56"}


def test_floats_next_to_no_data_are_masked_as_before(cli):
    geotiff("a.tif", terrain(1, dtype="float32", low=-10003, high=-9995), nodata=-9999)
    before, after = trip(cli, "--max-error", 1)
    assert not before.read_masks().all() and np.array_equal(after.read_masks(), before.read_masks())


@pytest.mark.parametrize("bands", ["1,2,3", "2"])
def test_alpha_that_is_left_out_becomes_a_mask(cli, bands):
    geotiff(
        "a.tif",
        np.concatenate([terrain(3, dtype="uint8", low=9, high=200), np.uint8(255) * DISC[None]]),
        colorinterp=RGBA,
    )
    assert np.array_equal(
        trip(cli, "--alpha", "mask", then=("--bands", bands))[1].read_masks(1) > 0, DISC
    )


def test_no_band_is_taken_for_alpha_without_that_label(cli):
    geotiff("a.tif", samples := terrain(4, dtype="int16") * np.stack([DISC | True] * 3 + [DISC]))
    assert np.abs(trip(cli, "--alpha", "mask", "--max-error", 2)[1].read() - samples).max() <= 2


def test_control_points_of_point_samples_stay_where_they_are(cli):
    points = [
        GroundControlPoint(row, column, 9 + column, 50 - row)
        for row, column in ((0, 0), (0, 80), (64, 0))
    ]
    with rasterio.open(geotiff("a.tif", terrain(1), gcps=points, crs="EPSG:4326"), "r+") as dataset:
        dataset.update_tags(AREA_OR_POINT="Point")
    before, after = (
        [(point.row, point.col, point.x, point.y) for point in one.gcps[0]] for one in trip(cli)
    )
    assert before == after


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_labels_without_a_place_stay_exact(cli, name):
    Image.fromarray(
        labels := np.random.default_rng(0)
        .integers(1, 9, (8, 10), "uint8")
        .repeat(8, 0)
        .repeat(8, 1)
    ).save(name)
    assert "look like classes" in cli("encode", name, "-o", "a.clg")[2]
    assert np.array_equal(collage.decode(Path("a.clg")), labels)


@pytest.mark.parametrize(
    ("sidecar", "text", "said"),
    [
        ("a.tif.aux.xml", "<PAMDataset><PAMRasterBand", "a.tif.aux.xml is damaged"),
        ("a.tif.msk", "junk", "a.tif.msk: it is damaged"),
    ],
)
def test_a_sidecar_that_cannot_be_kept_is_named(cli, sidecar, text, said):
    Path(sidecar).write_text(text)
    assert said in cli("encode", geotiff("a.tif", terrain(2)), "-o", "a.clg")[2]


@pytest.mark.parametrize("threads", [None, "4", "ALL_CPUS"])
@pytest.mark.parametrize(
    "options",
    [
        {"driver": "JP2OpenJPEG", "codec": "jp2", "reversible": True, "quality": 100},
        {"driver": "GTiff", "tiled": True, "compress": "deflate"},
    ],
    ids=lambda options: options["driver"],
)
def test_tiles_are_read_whatever_the_environment_says_about_threads(
    tmp_path, monkeypatch, options, threads
):
    samples = terrain(1, 512, 512)
    path = geotiff(tmp_path / "band.img", samples, blockxsize=128, blockysize=128, **options)
    if threads:
        monkeypatch.setenv("GDAL_NUM_THREADS", threads)
    with rasterio.Env(**{"GDAL_NUM_THREADS": threads} if threads else {}):
        assert np.array_equal(collage.read_raster(path).samples, samples)
