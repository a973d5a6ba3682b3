"""An image is coded as it is stored, however it arrives, and nothing is lost in silence."""

import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import rasterio
import rasterio.shutil
import tifffile
from PIL import Image, PngImagePlugin
from rasterio.crs import CRS
from rio_cogeo import cog_validate

import collage
from collage import CollageWarning, Raster
from tests.helpers.formats import geotiff, terrain

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

OUTPUTS = pytest.mark.parametrize("options", [(), ("--cog",)], ids=["plain", "cog"])


def pixels_of(samples):
    return np.ascontiguousarray(np.moveaxis(samples, 0, 2))


def classes(height=64, width=80):
    return np.array([10, 20, 95, 40, 11], np.uint8)[terrain(1, height, width, low=0, high=4.9)]


def encode_losslessly(cli, path):
    code, _, err = cli("encode", path, "-o", "a.clg", "--max-error", 0, "--verify")
    assert code == 0, err


@pytest.mark.filterwarnings("ignore::collage.CollageWarning")
@pytest.mark.parametrize("aim", [{}, {"max_error": 0}, {"max_error": 2}])
@pytest.mark.parametrize("kind", ["labels", "photo"])
def test_the_same_pixels_give_the_same_file_however_they_arrive(cli, photo, kind, aim):
    image = Image.fromarray(classes()[0]) if kind == "labels" else photo.resize((48, 32))
    image.save("a.png")
    image.save("a.ppm")
    image.save("a.tif")
    arrivals = [image, np.asarray(image), Image.open("a.png"), collage.read_image("a.png").copy()]

    files = [collage.encode(arrival, **aim) for arrival in arrivals]
    files += [collage.encode_raster(name, **aim) for name in ("a.png", "a.ppm", "a.tif")]
    assert [file == files[0] for file in files] == [True] * len(files)
    if kind == "labels" and not aim:
        assert np.array_equal(collage.decode(files[0]), image)


def write_netpbm(samples):
    Path("a.ppm").write_bytes(b"P6 80 64 4095\n" + pixels_of(samples).astype(">u2").tobytes())
    return "a.ppm", samples


def write_pfm(samples):
    floats = samples.astype("float32") / 7
    Path("a.pfm").write_bytes(
        b"PF\n80 64\n-1.0\n" + pixels_of(floats)[::-1].astype("<f4").tobytes()
    )
    return "a.pfm", floats


def write_avif(samples):
    Path("a.avif").write_bytes(imagecodecs.avif_encode(pixels_of(samples), bitspersample=12))
    return "a.avif", np.moveaxis(imagecodecs.avif_decode(Path("a.avif").read_bytes()), 2, 0)


def write_heic(samples):
    pillow_heif.from_bytes("RGB;16", (80, 64), pixels_of(samples << 4).tobytes()).save("a.heic")
    heif = pillow_heif.open_heif("a.heic", convert_hdr_to_8bit=False, hdr_to_16bit=False)
    return "a.heic", np.moveaxis(np.array(heif), 2, 0)


@pytest.mark.parametrize("write", [write_netpbm, write_pfm, write_avif, write_heic])
def test_deep_samples_are_not_reduced_under_a_bound(cli, write):
    name, stored = write(terrain(3, low=0, high=4095))
    assert stored.max() > 255
    for bound in (0, 3):
        assert cli("encode", name, "-o", "a.clg", "--max-error", bound, "--verify")[0] == 0
        decoded = collage.decode_raster("a.clg").samples
        assert decoded.dtype == stored.dtype
        assert np.abs(decoded.astype(float) - stored).max() <= bound


@pytest.mark.parametrize("name", ["a.tif", "a.gif", "a.png", "a.webp"])
def test_a_file_of_several_frames_is_refused_under_a_bound(cli, photo, name):
    photo.save(name, save_all=True, append_images=[photo.rotate(9)])
    code, _, err = cli("encode", name, "-o", "a.clg", "--max-error", 1)
    assert (code, "cannot be stored with an error bound" in err) == (1, True)
    code, _, err = cli("encode", name, "-o", "a.clg")
    assert (code, "first" in err) == (0, True)


def test_exif_costs_no_band_and_its_loss_in_a_geotiff_is_named(cli):
    exif = Image.Exif()
    exif[271] = "a drone"
    samples = terrain(5, dtype="uint8", low=0, high=255)
    Path("a.clg").write_bytes(
        collage.encode_raster(Raster(samples, exif=exif.tobytes()), max_error=0)
    )
    assert "cannot hold the EXIF" in cli("decode", "a.clg", "-o", "b.tif")[2]
    assert np.array_equal(rasterio.open("b.tif").read(), samples)


def test_a_vrt_keeps_its_mask(cli):
    samples = terrain(2)
    geotiff("a.tif", samples, samples[0] > 5000)
    rasterio.shutil.copy("a.tif", "a.vrt", driver="VRT")
    encode_losslessly(cli, "a.vrt")
    decoded = collage.decode_raster("a.clg")
    assert np.array_equal(decoded.samples, samples)
    assert np.array_equal(decoded.mask, samples[0] > 5000)


@OUTPUTS
@pytest.mark.parametrize(
    ("dtype", "nodata"), [("int64", -(2**63)), ("int64", 2**63 - 1), ("uint64", 2**64 - 1)]
)
def test_a_no_data_value_of_64_bits_stays_exact(cli, dtype, nodata, options):
    samples = np.array([[[nodata, abs(nodata) - 2, 5]]], dtype)
    tifffile.imwrite("a.tif", samples[0], extratags=[(42113, "s", 0, str(nodata), True)])
    encode_losslessly(cli, "a.tif")
    assert cli("decode", "a.clg", "-o", "b.tif", *options)[::2] == (0, "")
    assert rasterio.open("b.tif").read_masks(1).tolist() == [[0, 255, 255]]


@pytest.mark.parametrize(
    ("dtype", "fill"), [("int16", -32768), ("float32", -9999), ("uint16", 65535)]
)
def test_a_fill_value_without_a_tag_does_not_spoil_the_ground(dtype, fill):
    samples = terrain(1, 128, 128, dtype, 200, 900)
    samples[:, :, :50] = fill

    def ground_rmse(nodata):
        data = collage.encode_raster(Raster(samples, nodata=nodata), quality=50)
        errors = collage.decode_raster(data).samples.astype(float) - samples
        return np.sqrt(np.mean(errors[:, :, 50:] ** 2))

    assert ground_rmse(None) < 1.5 * ground_rmse(fill)


def test_a_raster_with_no_aim_is_told_its_error_in_one_line(cli):
    samples = terrain(1, 200, 200)
    geotiff("a.tif", samples, units=["m"])
    (line,) = cli("encode", "a.tif", "-o", "a.clg")[2].splitlines()
    stated = float(re.search(r"lossy.* roughly ([\d.]+) m,.*--max-error", line)[1])
    errors = collage.decode_raster("a.clg").samples.astype(float) - samples
    assert stated == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.3)
    assert cli("encode", "a.tif", "-o", "a.clg", "--quality", 50)[2] == ""


def test_a_guess_about_alpha_that_discards_colour_is_named():
    samples = terrain(4, dtype="uint8", low=0, high=255)
    samples[3] = np.where(samples[3] > 100, 90, 0)
    with pytest.warns(CollageWarning, match="taken for transparency"):
        collage.encode(pixels_of(samples))


def overview_of(cli, raster):
    Path("a.clg").write_bytes(collage.encode_raster(raster, max_error=0))
    assert cli("decode", "a.clg", "-o", "b.tif", "--cog")[0] == 0
    assert cog_validate("b.tif", quiet=True)[0]
    return rasterio.open("b.tif", overview_level=0).read()


def test_classes_are_not_blended_in_overviews_or_at_another_scale(cli):
    labels = classes(60, 600)
    assert set(np.unique(overview_of(cli, Raster(labels)))) == set(np.unique(labels))
    for scale in (0.5, 0.1, 1.7):
        resized = collage.decode_raster("a.clg", scale=scale).samples
        assert set(np.unique(resized)) <= set(np.unique(labels))


@pytest.mark.parametrize("nodata", [None, np.nan, -9999])
def test_overviews_do_not_spread_nan(cli, nodata):
    samples = terrain(1, 60, 600, "float32")
    samples[np.random.default_rng(0).random(samples.shape) < 0.05] = np.nan
    assert np.isnan(overview_of(cli, Raster(samples, nodata=nodata))).mean() < 0.07


@OUTPUTS
@pytest.mark.parametrize(
    "definition",
    [
        "+proj=eqearth +lon_0=150 +datum=WGS84",
        "+proj=ob_tran +o_proj=longlat +o_lat_p=39 +o_lon_p=0 +lon_0=18 +datum=WGS84",
    ],
)
def test_a_coordinate_system_that_needs_a_sidecar_comes_back(cli, definition, options):
    geotiff("a.tif", terrain(1), crs=CRS.from_proj4(definition))
    encode_losslessly(cli, "a.tif")
    assert "keep b.tif.aux.xml" in cli("decode", "a.clg", "-o", "b.tif", *options)[2]
    assert rasterio.open("b.tif").crs == rasterio.open("a.tif").crs


def as_vrt(path):
    """Return GDAL's own description of a file, which shows more than rasterio does."""
    rasterio.shutil.copy(path, "described.vrt", driver="VRT")
    return Path("described.vrt").read_text()


@OUTPUTS
def test_the_epoch_the_class_names_and_all_domains_reach_every_geotiff(cli, options):
    geotiff("a.tif", classes(), crs="EPSG:9000")
    Path("a.tif.aux.xml").write_text(
        '<PAMDataset><SRS coordinateEpoch="2021.3">EPSG:9000</SRS>'
        '<Metadata domain="LAB"><MDI key="RUN">seven</MDI></Metadata>'
        '<PAMRasterBand band="1"><CategoryNames><Category>water</Category></CategoryNames>'
        "</PAMRasterBand></PAMDataset>"
    )
    encode_losslessly(cli, "a.tif")
    assert cli("decode", "a.clg", "-o", "b.tif", *options)[0] == 0
    assert 'coordinateEpoch="2021.3"' in as_vrt("b.tif")
    assert "<Category>water</Category>" in as_vrt("b.tif")
    assert rasterio.open("b.tif").tags(ns="LAB") == {"RUN": "seven"}


def test_a_projection_file_is_read_and_any_other_sidecar_is_named(cli, photo):
    photo.save("a.png")
    Path("a.pgw").write_text("2\n0\n0\n-2\n500001\n3999999\n")
    Path("a.prj").write_text(CRS.from_epsg(32633).to_wkt(version="WKT1_ESRI"))
    Path("a.png.xml").write_text("<metadata/>")
    assert "a.png.xml" in cli("encode", "a.png", "-o", "a.clg", "--quality", 50)[2]
    cli("decode", "a.clg", "-o", "b.tif")
    with rasterio.open("b.tif") as dataset:
        assert (dataset.crs.to_epsg(), dataset.bounds.left) == (32633, 500000)


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "bmp", "webp"])
def test_the_resolution_is_kept_or_its_loss_is_named(cli, photo, suffix):
    photo.save("a.png", dpi=(600, 600))
    cli("encode", "a.png", "-o", "a.clg")
    err = cli("decode", "a.clg", "-o", f"b.{suffix}", "--scale", 0.5)[2]
    if suffix == "webp":
        assert "dpi" in err
    else:
        assert Image.open(f"b.{suffix}").info["dpi"] == pytest.approx((300, 300), abs=0.1)


def test_a_gain_map_is_named(cli, photo):
    xmp = b'<x xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" hdrgm:Version="1.0"/>'
    photo.save("a.jpg", "MPO", save_all=True, append_images=[photo.convert("L")], xmp=xmp)
    assert "gain map" in cli("encode", "a.jpg", "-o", "a.clg")[2]


@pytest.mark.parametrize(("start", "name"), [(b"CDF\1", "NetCDF"), (b"\x89HDF\r\n\x1a\n", "HDF5")])
def test_a_scientific_container_is_named_with_a_way_out(cli, start, name):
    Path("a.nc").write_bytes(start + bytes(600))
    code, _, err = cli("encode", "a.nc", "-o", "a.clg")
    assert (code, name in err, "gdal_translate" in err) == (1, True, True)


def test_a_picture_needs_no_rasterio(cli, photo):
    photo.save("a.png")
    script = (
        "import sys; sys.modules['rasterio'] = None; from collage.cli import main; "
        "sys.argv[0] = 'collage'; main()"
    )
    for command in ("encode a.png -o a.clg --verify", "decode a.clg -o b.png"):
        subprocess.run([sys.executable, "-c", script, *command.split()], check=True)
    assert Image.open("b.png").size == photo.size


@pytest.mark.parametrize(
    ("mode", "options"), [("RGB", {}), ("1", {}), ("I;16", {}), ("L", {"transparency": 7})]
)
def test_strip_leaves_no_text_in_any_kind_of_picture(cli, photo, mode, options):
    text = PngImagePlugin.PngInfo()
    text.add_text("Author", "a private name")
    photo.convert("L").resize((20, 20)).convert(mode).save("a.png", pnginfo=text, **options)
    for flags, kept in (([], {"": {"Author": "a private name"}}), (["--strip"], {})):
        assert cli("encode", "a.png", "-o", "a.clg", "--max-error", 0, "--verify", *flags)[0] == 0
        assert collage.decode_raster("a.clg").tags == kept


def write_thumbnail_first(subifd):
    with tifffile.TiffWriter("a.tif") as file:
        file.write(np.zeros((8, 8), "uint8"), subfiletype=1, subifds=1 if subifd else None)
        file.write(np.ones((64, 64), "uint8"))


def write_label():
    with tifffile.TiffWriter("a.tif") as file:
        file.write(np.zeros((64, 64), "uint8"))
        file.write(np.ones((8, 30), "uint8"), subfiletype=1)


def write_volume():
    volume = np.zeros((4, 16, 16), "uint8")
    tifffile.imwrite("a.tif", volume, volumetric=True, tile=(1, 16, 16), photometric="minisblack")


@pytest.mark.parametrize(
    "write",
    [
        lambda: write_thumbnail_first(False),
        lambda: write_thumbnail_first(True),
        write_label,
        write_volume,
    ],
)
def test_a_tiff_with_images_that_gdal_does_not_list_is_refused_under_a_bound(cli, write):
    write()
    assert "only the first page" in cli("encode", "a.tif", "-o", "a.clg", "--max-error", 0)[2]
    assert not Path("a.clg").exists()


def test_overviews_and_masks_are_no_further_images(cli):
    samples = terrain(1, 37, 301)
    with rasterio.open(geotiff("a.tif", samples, samples[0] > 5000), "r+") as dataset:
        dataset.build_overviews([2, 3, 16, 128])
    encode_losslessly(cli, "a.tif")


def append_to(name, photo):
    photo.save(name)
    Path(name).write_bytes(2 * Path(name).read_bytes())
    return name


def repeat_png_text(photo):
    text = PngImagePlugin.PngInfo()
    text.add_itxt("Title", "Gesicht", lang="de")
    text.add_itxt("Title", "face", lang="en")
    photo.save("a.png", pnginfo=text)
    return "a.png"


def repeat_jpeg_comment(photo):
    photo.save("a.jpg", comment="second", extra=b"\xff\xfe\0\7first")
    return "a.jpg"


def odd_tiff(photo, **options):
    tifffile.imwrite("a.tif", np.asarray(photo.convert("L")), **options)
    return "a.tif"


def grade_mask(photo):
    geotiff("a.tif.msk", terrain(1, dtype="uint8", low=0, high=255))
    return geotiff("a.tif", terrain(1))


@pytest.mark.parametrize(
    ("write", "named"),
    [
        (partial(append_to, "a.jpg"), "data after the image"),
        (partial(append_to, "a.png"), "data after the image"),
        (repeat_png_text, "last text is kept of Title"),
        (repeat_jpeg_comment, "several comments"),
        (partial(odd_tiff, description="notes", metadata={"a": 1}), "occurs twice"),
        (partial(odd_tiff, colormap=np.arange(768, dtype="u2").reshape(3, 256) * 77), "16 bits"),
        (partial(odd_tiff, photometric="cfa"), "colour space"),
        (grade_mask, "several levels"),
    ],
)
def test_what_cannot_be_kept_is_named_and_fails_verification(cli, photo, write, named):
    name = write(photo.resize((24, 20)))
    assert named in cli("encode", name, "-o", "a.clg", "--max-error", 0)[2]
    code, out, _ = cli("verify", name, "a.clg")
    assert (code, named in out) == (1, True)


@OUTPUTS
@pytest.mark.parametrize(
    ("photometric", "count"), [("cielab", 3), ("separated", 4), ("separated", 6)]
)
def test_inks_and_lab_are_written_as_they_are(cli, photometric, count, options):
    pixels = pixels_of(terrain(count, 12, 600, "uint8", 0, 255))
    tifffile.imwrite("a.tif", pixels, photometric=photometric, extrasamples=[0] * (count - 4))
    encode_losslessly(cli, "a.tif")
    code, _, err = cli("decode", "a.clg", "-o", "b.tif", *options)
    if options and count != 4:
        assert (code, "write a plain GeoTIFF" in err) == (1, True)
        return
    assert (code, err) == (0, "")
    with tifffile.TiffFile("b.tif") as file:
        page = file.pages[0]
        written = page.asarray() if page.axes == "YXS" else pixels_of(page.asarray())
        assert page.photometric.name.lower() == photometric
    assert np.array_equal(written, pixels)


@pytest.mark.parametrize("suffix", ["jpg", "tif"])
def test_text_beyond_ascii_survives_in_the_exif_of_a_turned_photo(cli, photo, suffix):
    owner = "© Jürgen".encode()
    exif = Image.Exif()
    exif.update({271: "a camera", 274: 6, 33432: owner})
    photo.resize((24, 20)).save("a.jpg", exif=exif)
    encode_losslessly(cli, "a.jpg")
    cli("decode", "a.clg", "-o", f"b.{suffix}")
    assert owner in Path(f"b.{suffix}").read_bytes()


@OUTPUTS
def test_statistics_and_documents_reach_every_geotiff(cli, options):
    with rasterio.open(geotiff("a.tif", terrain(1, 12, 600)), "r+") as dataset:
        dataset.update_tags(1, STATISTICS_MINIMUM="3000", STATISTICS_MAXIMUM="9000")
    Path("a.tif.aux.xml").write_text(
        '<PAMDataset><Metadata domain="xml:ESRI" format="xml"><Notes/></Metadata></PAMDataset>'
    )
    encode_losslessly(cli, "a.tif")
    code, _, err = cli("decode", "a.clg", "-o", "b.tif", *options)
    assert (code, "keep b.tif.aux.xml" in err or not err) == (0, True)
    assert rasterio.open("b.tif").tags(1)["STATISTICS_MINIMUM"] == "3000"
    assert "<Notes" in rasterio.open("b.tif").tags(ns="xml:ESRI")["xml:ESRI"]


def test_a_cog_holds_the_bands_tags_by_itself(cli):
    bands = [collage.Band(tags={"WAVELENGTH": "0.56", "IMAGERY:FWHM_UM": "0.03"})]
    collage.write_raster("a.tif", Raster(terrain(1, 12, 600), bands=bands), cog=True)
    with rasterio.open("a.tif") as dataset:
        assert (dataset.tags(1), dataset.files) == ({"WAVELENGTH": "0.56"}, ["a.tif"])
        assert dataset.tags(1, "IMAGERY") == {"FWHM_UM": "0.03"}


def test_a_palettes_transparency_reaches_a_geotiff(cli, photo):
    photo.quantize(4).save("a.png", transparency=bytes([255, 0, 99]))
    encode_losslessly(cli, "a.png")
    assert "keep b.tif.aux.xml" in cli("decode", "a.clg", "-o", "b.tif")[2]
    palette = rasterio.open("b.tif").colormap(1)
    assert [palette[index][3] for index in range(4)] == [255, 0, 99, 255]


def test_strip_removes_the_exif_that_gdal_has_turned_into_tags(cli):
    with rasterio.open(geotiff("a.tif", terrain(1)), "r+") as dataset:
        dataset.update_tags(EXIF_GPSLatitude="(48) (8) (0)", SENSOR="ours")
    assert cli("encode", "a.tif", "-o", "a.clg", "--max-error", 0, "--strip", "--verify")[0] == 0
    assert collage.decode_raster("a.clg").tags == {"": {"SENSOR": "ours"}}
