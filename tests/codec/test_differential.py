"""Random files from GDAL, tifffile and Pillow make the lossless round trip.

The truth is always the maker's own reading of its file, and never that of our readers.
"""

import random
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image, PngImagePlugin

from tests.helpers.formats import SRGB, geotiff, terrain

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

SEEDS = range(30)
# As (height, width). All but the first exceed a tile, and the last two exceed a section.
SIZES = [(1, 7), (45, 70), (45, 70), (97, 33), (40, 1090), (1060, 35)]
TYPES = [
    *("uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64"),
    *("float32", "float64"),
]


@pytest.fixture(autouse=True)
def several_threads(monkeypatch):
    monkeypatch.setenv("GDAL_NUM_THREADS", "ALL_CPUS")


def random_samples(draw, count, dtype, bits=None):
    """Return terrain that reaches both ends of its type, and has NaN and infinity if it can."""
    height, width = draw.choice(SIZES)
    field = terrain(count, height, width, "float64", 0, 1, draw.randrange(100))
    if dtype.startswith("float"):
        samples = ((field - 0.5) * draw.choice([1e-6, 1, 1e12])).astype(dtype)
        samples[0, 0, :3] = np.nan, np.inf, -0.0
        return samples
    least = np.iinfo(dtype).min
    greatest = 2**bits - 1 if bits else np.iinfo(dtype).max
    samples = (0.99 * field * greatest).astype(dtype)
    samples[0, 0, :2] = least, greatest
    return samples


def round_trip(cli, path, output):
    """Encode with verification and decode, each on several threads."""
    code, out, err = cli(
        "encode", path, "-o", "a.clg", "--max-error", 0, "--threads", 3, "--verify"
    )
    assert (code, err) == (0, "")
    assert out.strip().endswith("verified")
    code, _, err = cli("decode", "a.clg", "-o", output, "--threads", 3)
    assert code == 0, err
    return err


def assert_same_bits(after, before):
    assert (after.dtype, after.shape) == (before.dtype, before.shape)
    assert after.tobytes() == before.tobytes()


def geotiff_options(draw):
    dtype = draw.choice(TYPES)
    options = {
        "interleave": draw.choice(["pixel", "band"]),
        "compress": draw.choice(["none", "deflate", "lzw", "zstd", "packbits"]),
        "bigtiff": draw.choice(["yes", "no"]),
        "endianness": draw.choice(["little", "big"]),
        "photometric": "minisblack",
    }
    if draw.random() < 0.5:
        options |= {"tiled": True, "blockxsize": 16, "blockysize": 32}
    else:
        options["blockysize"] = draw.choice([1, 8])
    if dtype in ("uint8", "uint16") and draw.random() < 0.5:
        options["nbits"] = draw.choice([1, 4, 7] if dtype == "uint8" else [10, 12])
    return "a.tif", dtype, draw.choice([1, 2, 3, 4, 6]), options


def jpeg2000_options(draw):
    options = {"driver": "JP2OpenJPEG", "reversible": True, "quality": 100, "ycbcr420": False}
    options |= {"blockxsize": 32, "blockysize": 32}
    return "a.jp2", draw.choice(["uint8", "uint16", "int16"]), draw.choice([1, 1, 3, 5]), options


def png_options(draw):
    return "a.png", draw.choice(["uint8", "uint16"]), draw.randint(1, 4), {"driver": "PNG"}


def make_with_gdal(draw):
    choose_options = draw.choice([geotiff_options, geotiff_options, jpeg2000_options, png_options])
    name, dtype, count, options = choose_options(draw)
    samples = random_samples(draw, count, dtype, options.get("nbits"))
    mask = None
    gaps = draw.choice(["none", "nodata", "mask"])
    if gaps == "nodata" and count != 3:  # an RGB PNG has a transparent colour instead
        options["nodata"] = draw.choice([0, 1])
    if gaps == "mask" and name == "a.tif":
        mask = terrain(1, *samples.shape[1:], seed=1)[0] > 5000
    if draw.random() < 0.5:
        options["descriptions"] = [f"band <{number}> é" for number in range(count)]
        options["scales"] = [0.5 + number for number in range(count)]
        options["offsets"] = [-0.1] * count
    geotiff(name, samples, mask, **options)
    if name == "a.tif":
        with rasterio.open(name, "r+") as dataset:
            dataset.update_tags(SENSOR="a & b", AREA_OR_POINT=draw.choice(["Area", "Point"]))
            dataset.update_tags(ns="IMAGERY", CLOUDCOVER="3")
            dataset.update_tags(count, WAVELENGTH="0.56")
    return name


@pytest.mark.parametrize("seed", SEEDS)
def test_what_gdal_makes_comes_back_as_gdal_reads_it(cli, seed):
    name = make_with_gdal(random.Random(seed))
    assert round_trip(cli, name, "back.tif") == ""

    with rasterio.open(name) as before, rasterio.open("back.tif") as after:
        assert_same_bits(after.read(), before.read())
        assert np.array_equal(after.read_masks(), before.read_masks())
        for fact in ("crs", "transform", "nodata", "descriptions", "scales", "offsets"):
            assert getattr(after, fact) == getattr(before, fact), fact
        assert after.tags().items() >= before.tags().items()
        assert after.tags(ns="IMAGERY") == before.tags(ns="IMAGERY")
        assert after.tags(after.count) == before.tags(before.count)


def make_with_tifffile(draw):
    photometric, count, dtypes = draw.choice(
        [
            ("minisblack", 1, TYPES),
            ("minisblack", 5, TYPES),
            ("miniswhite", 1, ["uint8", "uint16"]),
            ("rgb", 3, ["uint8", "uint16", "float32"]),
            ("rgb", 4, ["uint8", "uint16"]),
            ("separated", 4, ["uint8", "uint16"]),
            ("palette", 1, ["uint8"]),
        ]
    )
    samples = random_samples(draw, count, draw.choice(dtypes))
    options = {
        "photometric": photometric,
        "compression": draw.choice([None, "zlib", "lzw", "packbits"]),
        "byteorder": draw.choice("<>"),
        "resolution": (300, 150),
        "software": "a scanner",
        "metadata": None,
    }
    options |= draw.choice([{"tile": (16, 32)}, {"rowsperstrip": 3}])
    if photometric == "palette":
        options["colormap"] = 257 * np.random.default_rng(0).integers(
            256, size=(3, 256), dtype="u2"
        )
    if (photometric, count) == ("rgb", 4):
        options["extrasamples"] = [draw.choice(["assocalpha", "unassalpha", "unspecified"])]
    if count == 1:
        tifffile.imwrite("a.tif", samples[0], **options)
    elif draw.random() < 0.5:
        tifffile.imwrite("a.tif", samples, planarconfig="separate", **options)
    else:
        tifffile.imwrite("a.tif", np.moveaxis(samples, 0, 2), planarconfig="contig", **options)


def read_with_tifffile(name):
    """Return the samples as (band, height, width), and what the tags say that they mean."""
    with tifffile.TiffFile(name) as file:
        page = file.pages[0]
        stored = page.asarray(squeeze=False)  # (planes, depth, height, width, interleaved bands)
        samples = np.moveaxis(stored, 4, 1).reshape(-1, page.imagelength, page.imagewidth)
        palette = None if page.colormap is None else page.colormap.tolist()
        meaning = page.photometric, page.extrasamples, palette, page.resolution, page.software
    return samples, meaning


@pytest.mark.parametrize("seed", SEEDS)
def test_what_tifffile_makes_comes_back_as_tifffile_reads_it(cli, seed):
    make_with_tifffile(random.Random(seed))
    assert round_trip(cli, "a.tif", "back.tif") == ""

    before, meaning_before = read_with_tifffile("a.tif")
    after, meaning_after = read_with_tifffile("back.tif")
    assert_same_bits(after, before)
    assert meaning_after == meaning_before


PILLOW_KINDS = [
    *[("png", mode) for mode in ("1", "L", "LA", "P", "RGB", "RGBA", "I;16")],
    *[("tif", mode) for mode in ("L", "RGB", "RGBA", "CMYK", "I;16", "I", "F")],
    *[("bmp", mode) for mode in ("1", "P", "RGB")],
    *[("jpg", mode) for mode in ("L", "RGB", "CMYK")],
    *[("webp", mode) for mode in ("RGB", "RGBA")],
    *[("jp2", mode) for mode in ("L", "RGB", "RGBA", "I;16")],
    *[("gif", "P"), ("tga", "RGBA"), ("avif", "RGB")],
    *[("ppm", "RGB"), ("pgm", "L"), ("pgm", "I;16"), ("pfm", "F")],
]
DEEP_MODES = {"I;16": "uint16", "I": "int32", "F": "float32"}


def make_with_pillow(draw, suffix, mode):
    count = Image.getmodebands(mode)
    samples = random_samples(draw, count, DEEP_MODES.get(mode, "uint8"))
    size = samples.shape[2], samples.shape[1]
    if mode == "1":
        image = Image.fromarray(samples[0] > 120)
    else:
        image = Image.frombytes(mode, size, np.moveaxis(samples, 0, 2).tobytes())
    if mode == "P":
        image.putpalette(draw.randbytes(768))

    options = {"dpi": (300, 300), "lossless": True, "exact": True}
    if suffix == "jp2":
        options |= {"tile_size": (32, 32), "num_resolutions": 1}
    if mode == "RGB":
        options["icc_profile"] = SRGB
    if suffix == "png":
        options["pnginfo"] = PngImagePlugin.PngInfo()
        options["pnginfo"].add_text("Title", "a title")
    image.save(f"a.{suffix}", **options)
    return Path(f"a.{suffix}")


@pytest.mark.parametrize(("suffix", "mode"), PILLOW_KINDS)
def test_what_pillow_makes_comes_back_as_pillow_reads_it(cli, suffix, mode):
    path = make_with_pillow(random.Random(suffix + mode), suffix, mode)
    needs_tiff = mode in (*DEEP_MODES, "CMYK")
    output = "back.tif" if needs_tiff else "back.png"
    assert round_trip(cli, path, output) == ""

    with Image.open(path) as before, Image.open(output) as after:
        assert np.array_equal(after, before, equal_nan=mode == "F")
        if not needs_tiff:
            assert (after.mode, after.getpalette()) == (before.mode, before.getpalette())
            assert after.info.get("Title") == before.info.get("Title")
        assert after.info.get("icc_profile") == before.info.get("icc_profile")
        if before.info.get("dpi", (0, 0))[0] > 1:
            assert after.info["dpi"] == pytest.approx(before.info["dpi"], abs=0.02)
