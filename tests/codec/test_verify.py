"""`collage verify` and `collage.verify`."""

import json
import shutil
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
from PIL import Image, PngImagePlugin

import collage
from collage import Band, CollageError
from collage.codec.opening import parse_clg
from collage.images.gdal.read import GdalSource
from tests.helpers import ROOT
from tests.helpers.formats import SRGB, geotiff, terrain

DISC = np.hypot(*(np.mgrid[:64, :80] - 34)) < 28


@pytest.fixture
def scene(cli):
    """A raster with a mask and metadata, written to a.tif."""
    geotiff("a.tif", terrain(2), DISC, nodata=7, descriptions=("red", "infrared"), scales=(2, 3))
    with rasterio.open("a.tif", "r+") as dataset:
        dataset.update_tags(SENSOR="ours")
    return collage.read_raster("a.tif")


@pytest.fixture
def blank_reader(monkeypatch):
    """Make our own reader return zeros for half of every window, as a faulty driver would."""
    read = GdalSource.read

    def faulty_read(*arguments):
        block = read(*arguments)
        block.samples[..., block.box.width // 2 :] = 0
        return block

    monkeypatch.setattr(GdalSource, "read", faulty_read)


@pytest.mark.parametrize("aim", [("--max-error", 40), ("--quality", 50), ("--rmse", 30)])
def test_the_errors_are_those_that_gdal_and_numpy_find(cli, scene, aim):
    cli("encode", "a.tif", "-o", "a.clg", *aim)
    cli("decode", "a.clg", "-o", "b.tif")
    code, out, _ = cli("verify", "a.tif", "a.clg", "--json")
    report = json.loads(out)

    differences = rasterio.open("b.tif").read().astype(float) - rasterio.open("a.tif").read()
    errors = np.abs(differences[:, DISC])
    assert (code, report["ok"], report["problems"]) == (0, True, [])
    assert [band["max_error"] for band in report["bands"]] == errors.max(1).tolist()
    rmses = np.sqrt(np.mean(errors**2, axis=1))
    assert [band["rmse"] for band in report["bands"]] == pytest.approx(rmses)


@pytest.mark.parametrize("aim", [("--max-error", 0), ("--quality", 50), ("--rmse", 30)])
def test_it_does_not_share_the_encoders_mistakes(cli, blank_reader, aim):
    jp2 = {"driver": "JP2OpenJPEG", "reversible": True, "quality": 100}
    geotiff("a.jp2", terrain(1, 128, 128), blockxsize=32, blockysize=32, **jp2)
    assert cli("encode", "a.jp2", "-o", "a.clg", *aim)[0] == 0
    code, out, _ = cli("verify", "a.jp2", "a.clg")
    assert (code, "FAILED" in out) == (1, True)


def test_a_file_that_fails_verification_never_gets_its_name(cli, scene, blank_reader):
    Path("a.clg").write_bytes(b"the old file")
    code, _, err = cli("encode", "a.tif", "-o", "a.clg", "--max-error", 0, "--verify")
    assert (code, "failed verification" in err) == (1, True)
    assert Path("a.clg").read_bytes() == b"the old file"
    assert sorted(path.name for path in Path().iterdir()) == ["a.clg", "a.tif"]


def shifted(raster):
    return replace(raster.georeference, transform=(2, 0, 500001, 0, -2, 4000000))


def one_sample_changed(raster):
    samples = raster.samples.copy()
    samples[1, 30, 30] += 1
    return samples


@pytest.mark.parametrize(
    ("field", "change", "named"),
    [
        ("samples", one_sample_changed, "band 2 is off by up to 1"),
        ("samples", lambda raster: raster.samples.astype("int32"), "samples are int32"),
        ("mask", lambda raster: np.roll(DISC, 1), "valid in only one"),
        ("mask", lambda raster: None, "the mask"),
        ("nodata", lambda raster: None, "no-data value"),
        ("georeference", lambda raster: None, "the georeferencing"),
        ("georeference", shifted, "the transform"),
        ("georeference", lambda raster: replace(raster.georeference, crs="EPSG:32634"), "system"),
        ("bands", lambda raster: [Band(scale=2), Band(scale=3)], "band names"),
        ("bands", lambda raster: [Band("red"), Band("infrared")], "scales"),
        ("tags", lambda raster: {"": {"SENSOR": "theirs"}}, "SENSOR"),
    ],
)
def test_each_kind_of_loss_is_named(scene, field, change, named):
    assert collage.verify("a.tif", collage.encode_raster(scene, max_error=0))
    changed = replace(scene, **{field: change(scene)})
    result = collage.verify("a.tif", collage.encode_raster(changed, max_error=0))
    assert not result
    assert named in " ".join(result.problems)


def test_another_size_or_number_of_bands_is_named(scene):
    fewer = collage.encode_raster(collage.Raster(terrain(1)), max_error=0)
    assert "1 bands, and the original 2" in collage.verify("a.tif", fewer).problems[0]
    smaller = collage.encode_raster(collage.Raster(terrain(2, 8, 9)), max_error=0)
    assert "9×8 px" in collage.verify("a.tif", smaller).problems[0]


def test_a_photos_metadata_is_compared_unless_it_was_stripped(cli, photo):
    exif = Image.Exif()
    exif[271] = "a camera"
    exif[274] = 6  # to be turned
    text = PngImagePlugin.PngInfo()
    text.add_text("Title", "a face")
    photo.save("a.png", exif=exif, icc_profile=SRGB, pnginfo=text, dpi=(300, 300))

    for options in ((), ("--strip",), ("--max-error", 0)):
        assert cli("encode", "a.png", "-o", "a.clg", "--verify", *options)[0] == 0
    pixels = np.rot90(np.asarray(photo), -1)
    (problem,) = collage.verify("a.png", collage.encode(pixels, max_error=0)).problems
    assert all(name in problem for name in ("ICC profile", "EXIF", "Title", "dpi"))


def test_a_sidecar_that_is_not_stored_counts_as_a_loss(cli, scene):
    Path("a.imd").write_text("sunAz = 140;")
    assert "a.imd" in cli("encode", "a.tif", "-o", "a.clg", "--max-error", 0)[2]
    code, out, _ = cli("verify", "a.tif", "a.clg")
    assert (code, "a.imd" in out) == (1, True)


@pytest.fixture(scope="module")
def three_sections():
    return collage.encode_raster(collage.Raster(terrain(1, 8, 2100)), max_error=0)


def test_damaged_and_missing_sections_are_named(three_sections):
    start = three_sections.index(parse_clg(three_sections).payload(1))
    flipped = bytearray(three_sections)
    flipped[start + 9] ^= 1
    assert collage.verify(three_sections)
    assert collage.verify(bytes(flipped)).damaged_sections == (1,)
    assert "1024×8 px at x=1024" in collage.verify(bytes(flipped)).problems[0]
    assert collage.verify(three_sections[: start + 20]).damaged_sections == (1, 2)


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("tests/stored/*.clg")), ids=lambda path: path.stem
)
def test_damage_is_found_in_every_version(path):
    data = path.read_bytes()
    assert collage.verify(data)
    for position in range(0, len(data), len(data) // 40):
        flipped = bytearray(data)
        flipped[position] ^= 4
        assert not collage.verify(bytes(flipped))
        assert not collage.verify(data[:position])


def test_folders_are_paired_as_encode_names_them(cli, photo):
    Path("in/deep").mkdir(parents=True)
    for name in ("a.png", "a.bmp", "deep/b.png"):
        photo.resize((20 + len(name), 10)).rotate(ord(name[-1])).save(Path("in", name))
    Path("in/notes.doc").write_text("no image")
    cli("encode", "in", "-o", "packed", "--max-error", 0)
    code, out, _ = cli("verify", "in", "packed")
    assert code == 0
    assert out.splitlines()[-1] == "3 of 3 files passed, 1 other files were not checked (.doc)"

    shutil.copy("in/a.png", "in/new.dat")
    Path("packed/deep/b.clg").write_bytes(Path("packed/deep/b.clg").read_bytes()[:-9])
    code, out, _ = cli("verify", "in", "packed", "--json")
    failed = [file["packed"] for file in json.loads(out)["files"] if not file["ok"]]
    assert (code, failed) == (1, ["packed/deep/b.clg", "packed/new.clg"])
    code, _, err = cli("verify", "packed")
    assert (code, "2 of 3 files passed" in err, "packed/deep/b.clg" in err) == (1, True, True)


def test_bad_arguments_are_named(cli, scene):
    assert "two files or two folders" in cli("verify", "a.tif", ".")[2]
    assert "cannot read absent.clg" in cli("verify", "a.tif", "absent.clg")[2]
    with pytest.raises(CollageError, match="path of the original"):
        collage.verify(b"pixels", b"packed")


@pytest.mark.slow
def test_memory_does_not_grow_with_the_scene(cli):
    def peak(sections):
        geotiff("a.tif", np.full((1, 256, 1024 * sections), 9, "uint16"), tiled=True)
        cli("encode", "a.tif", "-o", "a.clg", "--max-error", 0)
        tracemalloc.start()
        try:
            assert collage.verify("a.tif", "a.clg", threads=1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    bytes_per_section = 2 * 256 * 1024
    few = peak(4)
    assert peak(40) < few + 9 * bytes_per_section
