"""Sidecars, EXIF and colour tags, and the files that an image must not make us read."""

import io
import subprocess
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import rasterio
from PIL import Image, ImageCms, ImageDraw, ImageOps, PngImagePlugin

import collage
from collage import CollageError, CollageWarning
from collage.evaluation.metrics import psnr
from tests.helpers import ROOT
from tests.helpers.formats import SRGB, geotiff, png, terrain, tiff

pytestmark = pytest.mark.filterwarnings("error::collage.CollageWarning")

WORLD, TRANSFORM = "2\n0\n0\n-2\n500001\n3999999\n", (2, 0, 500000, 0, -2, 4000000)
PAM = (
    "<PAMDataset><SRS>EPSG:32633</SRS>"
    "<GeoTransform>500000, 2, 0, 4000000, 0, -2</GeoTransform></PAMDataset>"
)
OVERVIEWS = (
    '<PAMDataset><Metadata domain="OVERVIEWS">'
    '<MDI key="OVERVIEW_FILE">secret.tif</MDI></Metadata></PAMDataset>'
)
AXES = ("line", "samp", "lat", "long", "height")
TERMS = ",".join(["1"] + ["0"] * 19)
RPB = "BEGIN_GROUP = IMAGE\n{}{}END_GROUP = IMAGE\nEND;\n".format(
    "".join(f"{axis}Offset = 32;\n{axis}Scale = 9;\n" for axis in AXES),
    "".join(f"{axis}{part}Coef = ({TERMS});\n" for axis in AXES[:2] for part in ("Num", "Den")),
)
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><r tiff:Orientation="6" title="a flight"/></x:xmpmeta>'


def both_ways(cli, name):
    """The file through the command, and through `read_image`."""
    assert cli("encode", name, "-o", "a.clg", "--quality", 20)[::2] == (0, "")
    return collage.decode("a.clg"), collage.decode(
        collage.encode(collage.read_image(name), quality=20)
    )


@pytest.mark.parametrize(
    ("name", "beside", "text"),
    [
        ("a.tif", "a.tfw", WORLD),
        ("A.TIF", "A.TFW", WORLD),
        ("a.jpg", "a.JpGw", WORLD),
        ("a b?.png", "a b?.wld", WORLD),
        ("a.webp", "a.wpw", WORLD),
        ("a.jp2", "a.j2w", WORLD),
        ("a.png", "a.png.aux.xml", PAM),
        ("a.bmp", "A.BMP.AUX.XML", PAM),
        ("a.tif", "a.RPB", RPB),
    ],
)
def test_a_place_beside_the_image_is_kept(cli, photo, name, beside, text):
    photo.save(name)
    Path(beside).write_text(text)
    for image in both_ways(cli, name):
        place = image.info["georeference"]
        assert float(place.rpc["LAT_OFF"]) == 32 if text is RPB else place.transform == TRANSFORM


@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.jpg"])
def test_a_mask_beside_the_image_is_kept(cli, photo, name):
    photo.save(name)
    tiff(Path(f"{name}.MSK"), mask := np.uint8(255) * (np.mgrid[:110, :150][1] > 40))
    assert all(np.array_equal(image.getchannel("A"), mask) for image in both_ways(cli, name))


@pytest.mark.parametrize(
    "options",
    [{"driver": "JP2OpenJPEG"}, {"compress": "lerc", "photometric": "rgb", "alpha": "yes"}],
)
def test_jpeg_2000_and_lerc_keep_their_place_and_their_alpha(cli, options):
    samples = terrain(4, dtype="uint8", low=0, high=255)
    samples[3] = 255 * (np.arange(80) > 19)
    with rasterio.Env(GDAL_PAM_ENABLED=False):
        geotiff(
            "a.img",
            samples if "alpha" in options else samples[:3],
            **options,
            **{"codec": "jp2"} if "driver" in options else {},
        )
    for image in both_ways(cli, "a.img"):
        assert image.info["georeference"].transform == TRANSFORM
        assert "alpha" not in options or np.array_equal(image.getchannel("A"), samples[3])


@pytest.mark.parametrize("suffix", ["tif", "png"])
def test_a_faint_deep_picture_keeps_its_detail(cli, suffix):
    samples = terrain(1, low=7000, high=11000)[0]
    samples[:6, :6] = 40000
    name = (
        png(Path("a.png"), samples[..., None], 16)
        if suffix == "png"
        else tiff(Path("a.tif"), samples)
    )
    with pytest.warns(CollageWarning, match="reduced to 8 bits"):
        faint = collage.read_image(name)
    assert psnr(faint, collage.decode(collage.encode(faint))) > 55
    assert cli("encode", name, "-o", "a.clg", "--quality", 50)[::2] == (0, "")
    assert np.abs(collage.decode_raster("a.clg").samples[0].astype(int) - samples).mean() < 80
    assert np.asarray(collage.decode("a.clg"))[9:].std() > 35


def vrt(source, more=""):
    band = (
        f'<VRTRasterBand dataType="UInt16" band="1" {more}>'
        f'<SimpleSource><SourceFilename relativeToVRT="1">{source}'
    )
    band += "</SourceFilename></SimpleSource></VRTRasterBand>"
    return f'<VRTDataset rasterXSize="80" rasterYSize="64">{band}</VRTDataset>'


def test_a_vrt_is_read_under_its_own_suffix_only(cli):
    geotiff("secret.tif", samples := terrain(1))
    Path("a.vrt").write_text(vrt("secret.tif"))
    Path("b.VRT").write_text(vrt("a.vrt"))
    assert all(
        np.array_equal(collage.read_raster(name).samples, samples) for name in ("a.vrt", "b.VRT")
    )
    Path("a.tif").write_text(vrt("secret.tif"))
    assert "only as a .vrt" in cli("encode", "a.tif", "-o", "a.clg")[2]


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"a.vrt": vrt("/vsimem/secret.tif")}, "no plain local file"),
        ({"a.vrt": vrt("GTIFF_DIR:1:secret.tif")}, "no plain local file"),
        ({"a.vrt": vrt("a.vrt")}, "nested too deeply"),
        ({"a.vrt": vrt("b.txt"), "b.txt": vrt("secret.tif")}, "another format"),
        ({"a.vrt": vrt("secret.tif", 'subClass="VRTRawRasterBand"')}, "plain mosaic"),
        ({"plain.tif": None, "plain.tif.msk": vrt("secret.tif")}, "cannot read"),
        (
            {
                "plain.tif": None,
                "plain.tif.aux.xml": OVERVIEWS,
            },
            "names another file",
        ),
    ],
)
def test_a_file_cannot_send_us_elsewhere(cli, files, cause):
    for name, text in {"secret.tif": None, **files}.items():
        Path(name).write_text(text) if text else geotiff(name, terrain(1))
    code, _, err = cli("encode", next(iter(files)), "-o", "a.clg")
    assert (code, cause in err, Path("a.clg").exists()) == (1, True, False), err


@pytest.mark.parametrize(
    "options",
    [{}, {"compress": "deflate"}, {"compress": "lzw", "tiled": True}, {"driver": "JP2OpenJPEG"}],
)
def test_a_cut_raster_is_refused(cli, options):
    data = Path(geotiff("a.tif", terrain(3), **options)).read_bytes()
    Path("a.tif").write_bytes(data[:-300])
    code, _, err = cli("encode", "a.tif", "-o", "a.clg")
    assert (
        code,
        err.startswith("error: cannot read a.tif"),
        "vsi" in err,
        Path("a.clg").exists(),
    ) == (
        1,
        True,
        False,
        False,
    )


@pytest.mark.parametrize("source", ["jpg", "png", "webp", "tif"])
@pytest.mark.parametrize(
    ("target", "options"), [("jpg", ()), ("png", ("--max-error", 2)), ("tif", ())]
)
def test_exif_and_xmp_are_kept_and_ask_for_no_second_turn(cli, photo, source, target, options):
    exif, text = Image.Exif(), PngImagePlugin.PngInfo()
    exif.update(
        {0x8825: {1: "N", 2: (10.0, 20.0, 30.0)}, 0x0112: 6, 0x010F: "a maker"}
        | ({700: XMP} if source == "tif" else {})
    )
    text.add_itxt("XML:com.adobe.xmp", XMP.decode())
    photo.save(f"a.{source}", exif=exif.tobytes(), xmp=XMP, pnginfo=text)
    assert (
        cli("encode", f"a.{source}", "-o", "a.clg", *options)[0]
        == cli("decode", "a.clg", "-o", f"b.{target}")[0]
        == 0
    )
    kept = (image := Image.open(f"b.{target}")).getexif()
    assert (kept.get_ifd(0x8825)[2], kept[0x010F], kept.get(0x0112, 1)) == (
        (10, 20, 30),
        "a maker",
        1,
    )
    assert (image.size, b"a flight" in image.info["xmp"]) == (photo.size[::-1], True)
    assert cli("encode", f"a.{source}", "-o", "a.clg", "--strip", *options)[0] == 0
    assert set(collage.decode("a.clg").info) <= {"dpi"}


def test_a_stale_size_in_the_exif_does_not_become_the_tiffs_own(tmp_path, photo):
    (exif := Image.Exif()).update({256: 1733, 257: 1300, 277: 1, 0x010F: "a maker"})
    (image := photo.copy()).info["exif"] = exif.tobytes()
    collage.write_image(tmp_path / "a.tif", image)
    assert collage.read_image(tmp_path / "a.tif").tobytes() == photo.tobytes()
    assert Image.open(tmp_path / "a.tif").getexif()[0x010F] == "a maker"


def shown(image):
    profiles = io.BytesIO(image.info["icc_profile"]), io.BytesIO(SRGB)
    return np.asarray(ImageCms.profileToProfile(image, *profiles))[0, 0].astype(int)


def test_colour_tags_become_a_profile(tmp_path):
    def tagged(colour, *tags):
        return png(tmp_path / "a.png", np.full((8, 8, 3), colour), cICP=bytes([*tags, 0, 1]))

    assert collage.read_image(tagged(99, 1, 13)).info == {}
    # sRGB's red, as Display P3 spells it.
    assert np.abs(shown(collage.read_image(tagged((234, 51, 35), 12, 13))) - (255, 0, 0)).max() < 9
    deep = imagecodecs.avif_encode(
        np.full((8, 8, 3), 387, np.uint16), 95, bitspersample=10, primaries=9, transfer=16, matrix=9
    )
    (tmp_path / "a.avif").write_bytes(deep)
    # 38% of PQ and of HLG are the grey card, which is about 100 in sRGB.
    for make in (lambda: tagged(97, 9, 16), lambda: tagged(97, 9, 18), lambda: tmp_path / "a.avif"):
        with pytest.warns(CollageWarning, match="HDR|10-bit") as caught:
            assert np.abs(shown(collage.read_image(make())) - 101).max() < 6
        assert any("HDR" in str(warning.message) for warning in caught)
    with pytest.warns(CollageWarning, match="not known"):
        collage.read_image(tagged(99, 22, 17))


def test_heic_is_read_or_named(tmp_path, photo, monkeypatch):
    pillow_heif.from_pillow(photo).save(tmp_path / "a", quality=95)
    assert psnr(photo, collage.read_image(tmp_path / "a")) > 35
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    with pytest.raises(CollageError, match="HEIC file; install pillow-heif"):
        collage.read_image(tmp_path / "a")


def test_text_is_stored_without_loss_and_is_smaller_than_its_png(cli):
    page = Image.new("RGB", (256, 96), "white")
    for row in range(6):
        ImageDraw.Draw(page).text(
            (3, 16 * row),
            f"{row} sheep, {row**9} goats and a collage of it",
            ("black", "red")[row % 2],
        )
    page.save("a.png")
    assert cli("encode", "a.png", "-o", "a.clg")[::2] == (0, "")
    assert (collage.decode("a.clg").tobytes(), "lossless" in cli("info", "a.clg")[1]) == (
        page.tobytes(),
        True,
    )
    assert Path("a.clg").stat().st_size < Path("a.png").stat().st_size


@pytest.mark.slow
def test_a_dash_is_standard_input_or_output(tmp_path):
    def run(words, data):
        command = [sys.executable, "-m", "collage", *words.split()]
        return subprocess.run(
            command, input=data, cwd=tmp_path, capture_output=True, env={"PYTHONPATH": str(ROOT)}
        )

    source = geotiff(tmp_path / "a.tif", samples := terrain(2)).read_bytes()
    packed = run("encode - -o - --max-error 0", source).stdout
    assert b"2 of uint16" in run("info -", packed).stdout
    assert np.array_equal(
        rasterio.open(io.BytesIO(run("decode - -o -", packed).stdout)).read(), samples
    )
    assert run("decode - -o -", packed[:99]).stderr.startswith(
        b"error: standard input: the .clg file is truncated"
    )
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]


@pytest.mark.parametrize("orientation", [2, 3, 6, 7])
@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_a_deep_photo_is_turned_and_keeps_its_bits(cli, orientation, suffix):
    (exif := Image.Exif())[274], samples = orientation, terrain(1, 20, 30)[0]
    Image.fromarray(samples).save("a.png", exif=exif)
    Image.fromarray(samples).save("a.tif", exif=exif.tobytes())
    assert cli("encode", f"a.{suffix}", "-o", "a.clg", "--max-error", 0)[::2] == (0, "")
    assert cli("decode", "a.clg", "-o", "b.tif")[::2] == (0, "")
    assert np.array_equal(Image.open("b.tif"), ImageOps.exif_transpose(Image.open("a.png")))
