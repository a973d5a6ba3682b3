"""What `encode` and `decode` do to the disk, also when things go wrong."""

import os
import resource
import stat
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import rasterio
from PIL import Image
from rasterio.enums import Resampling

import collage
from collage.images.gdal import read as gdal_read
from tests.helpers.formats import geotiff, terrain


@contextmanager
def disk_full_at(size):
    """Let no file grow beyond this many bytes."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def assert_fails_cleanly_at_any_byte(cli, command, output):
    assert cli(*command)[0] == 0
    size = Path(output).stat().st_size
    Path(output).write_bytes(b"the old file")
    before = files()
    for limit in (0, 9, size // 3, size // 2, size - 300, size - 9, size - 1):
        with disk_full_at(max(limit, 0)):
            code, out, err = cli(*command)
        assert (code, out) == (1, ""), limit
        assert err.splitlines()[-1] == f"error: cannot write {output}: File too large"
        assert files() == before


@pytest.mark.parametrize(
    "suffix", ["png", "jpg", "tif", "webp", "avif", "jp2", "bmp", "gif", "ppm", "tga", "pdf"]
)
def test_a_full_disk_fails_a_picture_in_any_format(cli, photo, suffix):
    Path("a.clg").write_bytes(collage.encode(photo.resize((64, 48)), max_error=0))
    assert_fails_cleanly_at_any_byte(cli, ["decode", "a.clg", "-o", f"b.{suffix}"], f"b.{suffix}")


@pytest.mark.parametrize("options", [[], ["--cog"]])
def test_a_full_disk_fails_a_geotiff(cli, options):
    samples = terrain(1, 40, 600)
    raster = collage.Raster(samples, mask=samples[0] > 5000)
    Path("a.clg").write_bytes(collage.encode_raster(raster, max_error=0))
    assert_fails_cleanly_at_any_byte(cli, ["decode", "a.clg", "-o", "b.tif", *options], "b.tif")


def test_a_full_disk_fails_a_clg_file(cli):
    geotiff("a.tif", terrain(1))
    command = ["encode", "a.tif", "-o", "a.clg", "--max-error", 0]
    assert_fails_cleanly_at_any_byte(cli, command, "a.clg")


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_replaced_file_keeps_its_permissions(cli, photo, mode):
    photo.save("a.png")
    for command in ("encode a.png -o a.clg", "decode a.clg -o b.png", "decode a.clg -o b.tif"):
        output = Path(command.split()[-1])
        output.touch()
        output.chmod(mode)
        assert cli(*command.split())[0] == 0
        assert stat.S_IMODE(output.stat().st_mode) == mode


def test_the_sidecars_of_a_replaced_file_are_not_applied_to_the_new_one(cli):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False, TIFF_USE_OVR=True):
        geotiff("b.tif", np.zeros((1, 64, 80), "uint16"), mask=np.zeros((64, 80), bool))
        with rasterio.open("b.tif", "r+") as dataset:
            dataset.build_overviews([2], Resampling.nearest)
    old_mask = Path("b.tif.msk").read_bytes()
    cli("encode", geotiff("a.tif", terrain(1)), "-o", "a.clg", "--max-error", 0)

    assert "b.tif.msk.bak" in cli("decode", "a.clg", "-o", "b.tif")[2]
    with rasterio.open("b.tif") as dataset:
        assert dataset.read(out_shape=(1, 32, 40)).all()
        assert dataset.read_masks().all()
    assert Path("b.tif.msk.bak").read_bytes() == old_mask


AIMS = [
    (),
    ("--quality", 80),
    ("--tune", "perceptual"),
    ("--bpp", 2),
    ("--rmse", 3),
    ("--max-error", 2),
    ("--max-error", 0),
    ("--model", "aerial-1"),
]


def test_skip_existing_keeps_only_a_file_of_the_same_aim(cli, photo):
    photo.resize((64, 48)).save("a.png")
    for aim in (*AIMS, AIMS[0]):
        command = ["encode", "a.png", "-o", "a.clg", "--skip-existing", *aim]
        assert "bytes" in cli(*command)[1], aim
        assert "there already" in cli(*command)[1], aim


@pytest.mark.parametrize("changed", ["a.tif", "a.tif.aux.xml"])
def test_an_input_that_changes_while_it_is_read_is_reported(cli, monkeypatch, changed):
    geotiff("a.tif", terrain(1))
    Path("a.tif.aux.xml").write_text("<PAMDataset/>")
    read = gdal_read.GdalSource.read

    def read_and_touch(*arguments):
        os.utime(changed, (1, 1))
        return read(*arguments)

    monkeypatch.setattr(gdal_read.GdalSource, "read", read_and_touch)
    code, _, err = cli("encode", "a.tif", "-o", "a.clg", "--max-error", 0)
    assert (code, err) == (1, f"error: cannot read {changed}: it changed while it was being read")
    assert not Path("a.clg").exists()


def test_a_wide_tiff_in_strips_is_not_unpacked_again_for_each_section(cli, monkeypatch):
    samples = terrain(2, 20, 5200)
    geotiff("a.tif", samples, samples[0] > 4000, blockysize=1, compress="deflate")
    windows = []
    read_window = gdal_read.GdalSource._read_window

    def counted(source, box, bands):
        windows.append(box)
        return read_window(source, box, bands)

    monkeypatch.setattr(gdal_read, "CACHE_BYTES", 2**16)  # a row of sections no longer fits
    monkeypatch.setattr(gdal_read.GdalSource, "_read_window", counted)
    assert cli("encode", "a.tif", "-o", "a.clg", "--max-error", 0, "--verify")[0] == 0
    assert sum(box.height for box in windows) == 20


def test_paths_in_messages_are_as_typed_in_the_root_folder(cli, tmp_path, monkeypatch):
    (tmp_path / "a.png").write_text("no image")
    monkeypatch.chdir("/")
    typed = str(tmp_path / "a.png").lstrip("/")
    assert cli("encode", typed, "-o", tmp_path / "a.clg")[2].startswith(
        f"error: cannot read {typed}:"
    )


def test_only_a_true_source_is_said_to_be_smaller(cli):
    Image.fromarray(terrain(1, 192, 192, "uint8", 0, 255)[0]).save("a.jpg", quality=20)
    assert "larger than its source" in cli("encode", "a.jpg", "-o", "a.clg", "--quality", 99)[2]
    Path("a.vrt").write_text(
        '<VRTDataset rasterXSize="192" rasterYSize="192"><VRTRasterBand dataType="Byte" band="1">'
        '<SimpleSource><SourceFilename relativeToVRT="1">a.jpg</SourceFilename></SimpleSource>'
        "</VRTRasterBand></VRTDataset>"
    )
    assert cli("encode", "a.vrt", "-o", "a.clg", "--quality", 99)[::2] == (0, "")
