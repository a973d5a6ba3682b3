"""The files that people really have, each against the picture that it was made from."""

import io
import struct
import warnings

import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageCms

from collage import CollageError, CollageWarning, read_image, read_raster, write_image
from collage.arrays.tensors import to_image, to_tensor
from collage.images.read import as_image, as_opaque
from tests.helpers.formats import MAP, SRGB, png, tiff

# Nothing is reduced in silence, and nothing is warned of without cause.
pytestmark = pytest.mark.filterwarnings("error::collage.CollageWarning")


@pytest.fixture(scope="module")
def rgb(photo):
    return np.asarray(photo)[:37, :45]


def distance(image, pixels):
    return np.abs(np.atleast_3d(np.asarray(image, int)) - np.atleast_3d(pixels))


def read(path, warning=None, **options):
    if warning is None:
        return read_image(path, **options)
    with pytest.warns(CollageWarning, match=f"{path.name}: .*{warning}"):
        return read_image(path, **options)


def test_tensors_round_trip(photo):
    for image in (photo, photo.convert("L")):
        assert to_image(to_tensor(image)).tobytes() == image.tobytes()


@pytest.mark.parametrize(
    ("name", "mode", "options"),
    [
        ("a b.PNG", "P", {}),
        ("снимок 航空.png", "1", {}),
        ("a.Tif", "1", {"compression": "group4"}),
        ("a.tiff", "P", {"compression": "tiff_lzw"}),
        ("a.tif", "LA", {}),
        ("a.tif", "RGBA", {"compression": "packbits"}),
        ("a.tif", "YCbCr", {"compression": "jpeg", "quality": 98}),
        ("a.JPG", "RGB", {"progressive": True, "quality": 98, "subsampling": 0}),
        ("a.jpeg", "L", {"quality": 98}),
        ("a.webp", "RGB", {"lossless": True}),
        ("a.BMP", "P", {}),
        ("a.gif", "P", {"interlace": True}),
        ("really-a-png.jpg", "RGB", {"format": "PNG"}),
    ],
)
def test_formats_and_modes(tmp_path, photo, name, mode, options):
    source = photo.convert(mode)
    source.save(tmp_path / name, **options)
    expected = source.convert({"1": "L", "P": "RGB", "YCbCr": "RGB"}.get(mode, mode))
    for image in (read(tmp_path / name), as_image(Image.open(tmp_path / name))):
        assert image.mode == expected.mode
        assert distance(image, np.asarray(expected)).mean() <= 2 * ("quality" in options)


@pytest.mark.parametrize("name", ["a.jpg", "a.tif"])
@pytest.mark.parametrize("profile", [None, SRGB])
def test_cmyk_becomes_rgb_and_keeps_no_profile_that_is_not_for_rgb(tmp_path, photo, name, profile):
    photo.convert("CMYK").save(
        tmp_path / name, icc_profile=profile, **{"quality": 98} if "jpg" in name else {}
    )
    image = read(tmp_path / name, "CMYK was converted")
    assert (distance(image, np.asarray(photo)).mean() < 2, image.info) == (True, {})


@pytest.mark.parametrize("suffix", ["png", "tif", "webp", "jpg"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation_is_applied_once(tmp_path, rgb, suffix, orientation):
    # The standard says where the stored first row and first column are to be shown.
    stored = rgb[
        :: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1
    ]
    (exif := Image.Exif())[0x0112] = orientation
    options = {"webp": {"lossless": True}, "jpg": {"quality": 99, "subsampling": 0}}.get(suffix, {})
    path = tmp_path / f"a.{suffix}"
    Image.fromarray(stored.swapaxes(0, 1) if orientation > 4 else stored).save(
        path, exif=exif, **options
    )
    for image in (read(path), as_image(read(path)), as_image(Image.open(path))):
        assert distance(image, rgb).mean() < 1.5


def test_a_palette_tiff_is_turned_once_too(tmp_path, photo):
    (exif := Image.Exif())[0x0112] = 6
    (source := photo.convert("P")).transpose(Image.Transpose.ROTATE_90).save(
        tmp_path / "a.tif", exif=exif
    )
    assert read(tmp_path / "a.tif").tobytes() == source.convert("RGB").tobytes()


@pytest.mark.parametrize("interlaced", [False, True])
@pytest.mark.parametrize("bands", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("depth", "used"), [(8, 8), (16, 16), (16, 14), (16, 12), (16, 10), (16, 8)]
)
def test_every_depth_fills_the_range(tmp_path, bands, interlaced, depth, used):
    pixels = np.random.default_rng(0).integers(256, size=(9, 11, bands))
    pixels[0, 0] = 255
    path = png(tmp_path / "a.png", np.rint(pixels * (2**used - 1) / 255), depth, interlaced)
    said = None if depth == 8 else "16-bit.*to 8 bits" + f", taken as {used}-bit" * (used < 16)
    assert distance(read(path, said), pixels).max() == 0
    with warnings.catch_warnings(action="ignore"):
        assert distance(as_image(Image.open(path)), pixels).max() == 0


@pytest.mark.parametrize("depth", [1, 2, 4, 8, 16])
def test_a_transparent_shade_of_grey(tmp_path, depth):
    top = 2**depth - 1
    path = png(tmp_path / "a.png", np.array([[[0], [top]]]), depth, tRNS=struct.pack(">H", top))
    assert np.asarray(read(path, "16-bit" if depth == 16 else None)).tolist() == [
        [[0, 255], [255, 0]]
    ]


@pytest.mark.parametrize("name", ["a.png", "a.gif"])
def test_a_transparent_palette_entry(tmp_path, name):
    image = Image.frombytes("P", (2, 1), b"\0\1")
    image.putpalette([9, 8, 7, 1, 2, 3])
    image.save(tmp_path / name, transparency=1)
    assert np.asarray(read(tmp_path / name)).tolist() == [[[9, 8, 7, 255], [1, 2, 3, 0]]]


def test_pngs_gamma_becomes_a_profile_and_the_pixels_stay(tmp_path):
    grey = np.full((1, 1, 3), 128)
    linear, usual = (
        read(png(tmp_path / "a.png", grey, gAMA=struct.pack(">I", gamma)))
        for gamma in (100000, 45455)
    )
    shown = ImageCms.profileToProfile(
        linear, io.BytesIO(linear.info["icc_profile"]), io.BytesIO(SRGB)
    )
    assert distance(shown, 255 * (1.055 * (128 / 255) ** (1 / 2.4) - 0.055)).max() < 1
    assert (distance(linear, grey).max(), usual.info) == (0, {})


@pytest.mark.parametrize(
    "options",
    [
        {"compression": "lzw", "predictor": True, "rowsperstrip": 5},
        {"compression": "zstd", "tile": (16, 32), "bigtiff": True, "byteorder": ">"},
        {"planarconfig": "separate", "tile": (16, 16)},
        {"planarconfig": "separate", "byteorder": ">"},
    ],
)
def test_twelve_bit_satellite_bands(tmp_path, rgb, options):
    bands = np.rint(np.dstack([rgb, rgb[..., :2]]) * (4095 / 255)).astype(np.uint16)
    stored = np.moveaxis(bands, 2, 0) if "planarconfig" in options else bands
    path = tiff(
        tmp_path / "a.tif",
        stored,
        photometric="minisblack",
        **{"planarconfig": "contig", **options},
    )
    with pytest.warns(CollageWarning) as caught:
        assert distance(read_image(path), rgb).max() == 0
    assert ["dropped: 4, 5" in str(caught[0].message), "12-bit" in str(caught[1].message)] == [
        True,
        True,
    ]


def test_an_infrared_band_is_no_alpha(tmp_path, rgb):
    path = tiff(
        tmp_path / "a.tif",
        np.dstack([rgb, rgb[..., 0]]),
        photometric="rgb",
        extrasamples=["unspecified"],
    )
    assert distance(read(path, "extra bands dropped: 4"), rgb).max() == 0


def test_gdals_band_order_and_its_alpha_of_255_in_16_bits(tmp_path):
    names = "".join(
        f'<Item name="COLORINTERP" sample="{band}" role="colorinterp">{name}</Item>'
        for band, name in enumerate(["Blue", "Green", "Red"])
    )
    pixels = np.uint16([[[0, 273, 4095, 255], [60000, 60000, 60000, 0]]])
    layout = {"photometric": "minisblack", "planarconfig": "contig", "extrasamples": [0, 0, 2]}
    image = read(
        tiff(
            tmp_path / "a.tif", pixels, {42112: f"<GDALMetadata>{names}</GDALMetadata>"}, **layout
        ),
        "12-bit",
    )
    assert (image.getpixel((0, 0)), image.getpixel((1, 0))[3]) == ((255, 17, 0, 255), 0)


@pytest.mark.parametrize(
    ("samples", "tags", "said", "expected"),
    [
        (np.uint16([0, 4095, 273, 65535]), {}, "12-bit.*1 lay outside", [0, 255, 17, 255]),
        (
            np.uint16([50000, 4095] + [273] * 20000),
            {},
            "12-bit.*1 lay outside",
            [255, 255] + [17] * 20000,
        ),
        (
            np.uint16([5000, 4095] + [273] * 2000),
            {},
            "12-bit.*1 lay outside",
            [255, 255] + [17] * 2000,
        ),
        (np.float32([50] + [0.2, 1] * 1000), {}, "1 lay outside", [255] + [51, 255] * 1000),
        (np.uint16([29000, 29500]), {}, "spans only 3 levels", [113, 115]),
        (np.uint16([0, 257 * 10, 65535]), {}, "8 bits$", [0, 10, 255]),
        (np.uint16([0, 1000, 30000]), {}, "8 bits$", [0, 4, 117]),
        (np.int32([0, 4095]), {}, "32-bit.*12-bit", [0, 255]),
        (np.int16([-100, 0, 410]), {}, "-100 as black and 410 as white", [0, 50, 255]),
        (np.float32([0, 0.2, 1]), {}, "floating-point", [0, 51, 255]),
        (
            np.float32([np.nan, -9999, 20, 530]),
            {42113: "-9999"},
            "20 as black",
            [[0, 0], [0, 0], [0, 255], [255, 255]],
        ),
        (np.uint8([0, 7]), {42113: "0"}, None, [[0, 0], [7, 255]]),
    ],
)
def test_sensor_values_are_neither_clipped_nor_crushed(tmp_path, samples, tags, said, expected):
    assert (
        np.asarray(read(tiff(tmp_path / "a.tif", samples[None], tags), said))[0].tolist()
        == expected
    )


def test_the_depth_can_be_told(tmp_path):
    samples = np.uint16([[0, 273, 819]])
    assert list(read(tiff(tmp_path / "a.tif", samples), "12-bit", bits=12).tobytes()) == [0, 17, 51]
    assert list(
        read(tiff(tmp_path / "b.tif", np.int16([[-5, 819]])), "1 lay out", bits=12).tobytes()
    ) == [0, 51]
    with pytest.raises(CollageError, match="bits must be"):
        read_image(tmp_path / "a.tif", bits=40)


def test_tiffs_other_ways_to_say_transparent_and_white(tmp_path):
    half = tiff(
        tmp_path / "a.tif",
        np.uint8([[[100, 50, 0, 128]]]),
        photometric="rgb",
        extrasamples=["assocalpha"],
    )
    assert distance(read(half), [[[199, 100, 0, 128]]]).max() <= 1
    assert list(
        read(tiff(tmp_path / "b.tif", np.uint8([[0, 55]]), photometric="miniswhite")).tobytes()
    ) == [255, 200]
    inverse = tiff(tmp_path / "b.tif", np.uint8([[0, 55]]), {42113: "0"}, photometric="miniswhite")
    assert list(read(inverse).tobytes()) == [255, 0, 200, 255]
    with tifffile.TiffWriter(tmp_path / "c.tif") as writer:
        writer.write(np.uint8([[1, 2]]), metadata=None)
        writer.write(np.array([[True, False]]), photometric="mask", subfiletype=4, metadata=None)
        writer.write(
            np.uint8([[1]]), subfiletype=1, metadata=None
        )  # an overview, which is no further page
    assert list(read(tmp_path / "c.tif").tobytes()) == [1, 255, 2, 0]


@pytest.mark.parametrize("name", ["a.gif", "a.png", "a.webp", "a.tif"])
def test_further_frames_are_named(tmp_path, name):
    first, second = (Image.new("RGB", (8, 8), colour) for colour in ("red", "blue"))
    first.save(tmp_path / name, save_all=True, append_images=[second], lossless=True)
    assert read(tmp_path / name, "only the first").getpixel((0, 0))[:3] == (255, 0, 0)


def test_a_no_data_value_in_one_band_does_not_set_the_range(tmp_path):
    path = tiff(
        tmp_path / "a.tif", np.int16([[[-9999, 273, 4095]]]), {42113: "-9999"}, photometric="rgb"
    )
    assert read(path, "12-bit").getpixel((0, 0)) == (0, 17, 255, 255)


def test_other_packings_of_colour(tmp_path, rgb):
    planes = tiff(
        tmp_path / "a.tif",
        np.moveaxis(rgb, 2, 0) >> 3,
        photometric="rgb",
        planarconfig="separate",
        bitspersample=5,
    )
    assert distance(read(planes), rgb).max() < 8
    (tmp_path / "a.jp2").write_bytes(
        imagecodecs.jpeg2k_encode(np.rint(rgb * (4095 / 255)).astype(np.uint16), level=0)
    )
    assert distance(read(tmp_path / "a.jp2", "12-bit"), rgb).max() == 0
    (tmp_path / "a.ppm").write_bytes(b"P6 1 1 65535 " + bytes([255, 255, 0, 0, 51, 51]))
    assert read(tmp_path / "a.ppm", "16-bit").getpixel((0, 0)) == (255, 0, 51)


def test_what_pillow_has_already_cut_or_cannot_see_is_named(tmp_path):
    (loaded := Image.open(png(tmp_path / "a.png", np.full((1, 1, 3), 4095), 16))).load()
    with pytest.warns(CollageWarning, match="read_image reads them in full"):
        as_image(loaded)
    (tmp_path / "b.tfw").touch()
    read(tiff(tmp_path / "b.tif", np.uint8([[1]])), r"no georeferencing in b\.tfw")


def test_a_loaded_image_needs_its_file_no_more(tmp_path, photo):
    photo.save(tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as image:
        image.load()
    assert as_image(image).size == photo.size


@pytest.mark.parametrize("layout", [{}, {"rowsperstrip": 16}, {"tile": (32, 32)}])
@pytest.mark.parametrize("compression", [None, "zlib", "lzw", "packbits", "jpeg"])
def test_a_cut_tiff_is_not_filled_up(tmp_path, photo, compression, layout):
    path = tiff(tmp_path / "a.tif", np.asarray(photo), compression=compression, **layout)
    path.write_bytes(path.read_bytes()[:-200])
    for reader in (read_image, read_raster):
        with pytest.raises(CollageError, match="truncated"):
            reader(path)


@pytest.mark.parametrize("compression", ["zlib", "lzw", "packbits"])
def test_a_strip_that_is_too_short_is_not_filled_up(tmp_path, photo, compression):
    path = tiff(tmp_path / "a.tif", np.asarray(photo), compression=compression, rowsperstrip=16)
    with tifffile.TiffFile(path, mode="r+") as file:
        counts = file.pages[0].tags["StripByteCounts"]
        counts.overwrite([count // (1 + (strip == 3)) for strip, count in enumerate(counts.value)])
    for reader in (read_image, read_raster):
        with pytest.raises(CollageError, match="truncated"):
            reader(path)


def test_the_art_tools_lay_transparency_over_white_aloud():
    with pytest.warns(CollageWarning, match="transparency"):
        assert list(as_opaque(np.uint8([[[10, 20, 30, 0], [10, 20, 30, 255]]])).tobytes()) == [
            255
        ] * 3 + [10, 20, 30]


def test_the_callers_image_is_left_as_it_is(tmp_path):
    source = Image.open(
        png(tmp_path / "a.png", np.zeros((1, 1, 3)), gAMA=struct.pack(">I", 100000))
    )
    assert ("icc_profile" in as_image(source).info, source.info) == (True, {"gamma": 1.0})


@pytest.mark.parametrize(
    "bad",
    [
        np.zeros((0, 4)),
        np.zeros((3, 8, 8)),
        np.full((2, 2), 7.0),
        np.full((2, 2), np.nan),
        np.ones((2, 2), int),
        "a.png",
    ],
)
def test_what_is_no_image_is_refused(bad):
    with pytest.raises(CollageError):
        as_image(bad)


@pytest.mark.parametrize("suffix", ["png", "tif", "jpg", "webp", "gif", "bmp"])
def test_unreadable_files_are_named(tmp_path, photo, suffix):
    write_image(tmp_path / f"whole.{suffix}", photo)
    whole = (tmp_path / f"whole.{suffix}").read_bytes()
    for name, data in (
        ("cut", whole[: len(whole) // 2]),
        ("head", whole[:9]),
        ("text", b"hello"),
        ("empty", b""),
    ):
        (tmp_path / name).write_bytes(data)
        with pytest.raises(CollageError, match=f"cannot read .*{name}: "):
            read_image(tmp_path / name)


@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(4, 330), st.integers(0, 40)), min_size=1, max_size=3))
def test_a_damaged_geotiff_is_read_or_refused(tmp_path_factory, changes):
    path = tiff(
        tmp_path_factory.getbasetemp() / "damaged.tif",
        np.ones((4, 4, 3), np.uint16),
        MAP,
        photometric="rgb",
    )
    data = bytearray(path.read_bytes())
    for place, value in changes:
        data[place] = value
    path.write_bytes(data)
    try:
        with warnings.catch_warnings(action="ignore"):
            assert read_image(path).mode in ("L", "LA", "RGB", "RGBA")
    except CollageError as error:
        assert "damaged.tif" in str(error)


def test_scenes_beyond_pillows_limit_open(tmp_path, photo, monkeypatch):
    photo.save(tmp_path / "scene.png")
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 100)
    assert read_image(tmp_path / "scene.png").size == photo.size
    assert Image.MAX_IMAGE_PIXELS == 100


@pytest.mark.parametrize(
    ("size", "cause"), [((29200, 27620), "truncated"), ((33000, 33000), "33000×33000.*limits")]
)
def test_the_size_limit_lies_above_dotas_largest_scene_and_is_met_at_the_header(
    tmp_path, size, cause
):
    path = png(tmp_path / "a.png", np.zeros((1, 1, 1)), size=size)
    path.write_bytes(path.read_bytes()[:-22])
    with pytest.raises(CollageError, match=cause):
        read_image(path)


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA"])
@pytest.mark.parametrize("suffix", ["png", "TIF"])
def test_what_is_written_opens_elsewhere(tmp_path, mode, suffix, monkeypatch):
    monkeypatch.setattr("collage.arrays.extent.STRIP_PIXELS", 20)
    image = Image.frombytes(mode, (7, 9), np.random.default_rng(0).bytes(63 * len(mode)))
    image.info["icc_profile"] = profile = (
        imagecodecs.cms_profile("gray", gamma=2.0) if "L" in mode else SRGB
    )
    write_image(tmp_path / f"a.{suffix}", image)
    for back in (Image.open(tmp_path / f"a.{suffix}"), read(tmp_path / f"a.{suffix}")):
        assert (back.mode, back.tobytes(), back.info["icc_profile"]) == (
            mode,
            image.tobytes(),
            profile,
        )


def test_what_a_format_cannot_hold_is_named(tmp_path):
    image = read(
        tiff(
            tmp_path / "a.tif",
            np.zeros((2, 2, 4), np.uint8),
            MAP,
            photometric="rgb",
            iccprofile=SRGB,
        )
    )
    with pytest.warns(CollageWarning) as caught:
        write_image(tmp_path / "a.bmp", image)
    said = " ".join(str(warning.message) for warning in caught)
    assert all(word in said for word in ("transparency", "ICC profile", "georeferencing"))
    assert Image.open(tmp_path / "a.bmp").getpixel((0, 0)) == (255, 255, 255)
    with pytest.raises(CollageError, match="16,383 px a side"):
        write_image(tmp_path / "a.webp", Image.new("L", (20000, 1)))
