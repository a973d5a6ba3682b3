"""What scenes need of the codec: alpha, georeferencing, and regions."""

import io
import zlib

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import collage
from collage import CollageError, CollageWarning
from collage.codec.lossless import pack_alpha, unpack_alpha
from collage.codec.opening import parse_clg
from collage.evaluation.metrics import psnr
from tests.helpers import ROOT
from tests.helpers.formats import MAP, UTM, tiff


@pytest.fixture(scope="module")
def scene(photo):
    """Two sections by two, with noise in a corner of its alpha."""
    image = photo.resize((1040, 1030))
    mask = np.clip(np.hypot(*np.mgrid[:1030, :1040]) - 600, 0, 255).astype(np.uint8)
    mask[:50, :50] = np.random.default_rng(0).integers(256, size=(50, 50))
    image.putalpha(Image.fromarray(mask))
    data = collage.encode(image, quality=30)
    return image, data, collage.decode(data)


def test_alpha_survives_exactly_across_sections(scene):
    image, data, decoded = scene
    assert (collage.info(data).mode, collage.info(data).sections) == ("RGBA", 4)
    assert decoded.getchannel("A").tobytes() == image.getchannel("A").tobytes()
    seen = np.asarray(image)[..., 3] > 0  # what lies under the rest is not coded
    assert np.abs(np.asarray(decoded, int) - np.asarray(image))[seen].mean() < 2


def test_alpha_that_hides_nothing_changes_no_colour(photo):
    (image := photo.copy()).putalpha(photo.convert("L").point(lambda level: level | 1))
    assert collage.decode(collage.encode(image)).convert("RGB") == collage.decode(
        collage.encode(photo)
    )


@given(
    st.integers(1, 9),
    st.integers(1, 9),
    st.sampled_from([(), (0,), (1,), (0, 1)]),
    st.integers(1, 256),
)
def test_any_alpha_comes_back(width, height, sums, levels):
    plane = np.random.default_rng(levels).integers(levels, size=(height, width), dtype=np.uint8)
    for axis in sums:
        plane = plane.cumsum(axis, dtype=np.uint8)
    assert np.array_equal(unpack_alpha(pack_alpha(plane), width, height), plane)


@pytest.mark.parametrize(
    "spoil", [lambda chunk: b"", lambda chunk: b"\7" + chunk[1:], lambda chunk: chunk[:-1]]
)
def test_forged_alpha_of_an_earlier_version_is_refused(spoil):
    chunk = b"\0" + zlib.compress(b"abcd")
    assert unpack_alpha(chunk, 2, 2).tobytes() == b"abcd"
    for arguments in ((spoil(chunk), 2, 2), (chunk, 2, 3), (chunk, 1, 2)):
        with pytest.raises(CollageError, match="alpha is damaged"):
            unpack_alpha(*arguments)


def test_grey_with_alpha_through_pillow_and_magnified(photo, tmp_path):
    image = Image.merge("LA", [photo.convert("L"), photo.getchannel("R")])
    image.save(tmp_path / "a.clg")
    back = Image.open(tmp_path / "a.clg")
    assert (back.mode, back.getchannel("A").tobytes()) == ("LA", image.getchannel("A").tobytes())
    twice = collage.decode(tmp_path / "a.clg", scale=2).getchannel("A")
    assert (
        np.abs(
            np.asarray(twice, int)
            - image.getchannel("A").resize(twice.size, Image.Resampling.BILINEAR)
        ).max()
        <= 1
    )


def test_an_opaque_band_is_kept_only_for_a_map(photo, tmp_path):
    assert collage.encode(photo.convert("RGBA")) == collage.encode(photo)
    tiff(tmp_path / "a.tif", np.asarray(photo.convert("RGBA")), MAP, photometric="rgb")
    assert collage.info(collage.encode(collage.read_image(tmp_path / "a.tif"))).mode == "RGBA"


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(480, 560), st.integers(480, 560), st.integers(1, 80), st.integers(1, 80))
def test_a_region_is_that_part_of_the_whole(scene, x, y, width, height):
    _, data, whole = scene
    part = collage.decode(data, region=(x, y, width, height))
    assert (part.size, part.tobytes()) == (
        (width, height),
        whole.crop((x, y, x + width, y + height)).tobytes(),
    )


def test_a_magnified_region_too(photo):
    image = Image.merge("LA", photo.resize((1100, 40)).split()[:2])
    data = collage.encode(image)
    whole = collage.decode(data, scale=3)
    for x, y, width, height in ((0, 0, 5, 5), (335, 7, 250, 30), (1099, 39, 1, 1)):
        part = collage.decode(data, scale=3, region=(x, y, width, height))
        assert (
            part.tobytes()
            == whole.crop((3 * x, 3 * y, 3 * (x + width), 3 * (y + height))).tobytes()
        )


def test_a_small_region_may_be_magnified_past_what_the_whole_could(scene):
    _, data, whole = scene
    part = collage.decode(data, scale=40, region=(100, 100, 8, 8))
    assert psnr(part.convert("RGB").reduce(40), whole.crop((100, 100, 108, 108))) > 45


class Watched(io.BytesIO):
    def __init__(self, data):
        super().__init__(data)
        self.seen = np.zeros(len(data), bool)

    def read(self, count):
        self.seen[self.tell() : self.tell() + count] = True
        return super().read(count)


@pytest.mark.parametrize("version", [1, 4])
def test_a_region_reads_only_its_sections(scene, version):
    data = scene[1] if version == 4 else (ROOT / "tests/stored/v1-sections.clg").read_bytes()
    file, watched = parse_clg(data), Watched(data)
    assert (
        collage.decode(watched, region=(0, 0, 4, 4)).tobytes()
        == collage.decode(data).crop((0, 0, 4, 4)).tobytes()
    )
    read = [
        watched.seen[data.index(file.payload(index)) :][:8].any()
        for index in range(len(file.boxes))
    ]
    assert (file.version, read[0], set(read[1:])) == (version, True, {False})


def test_a_region_minds_damage_to_the_header_and_its_own_sections_and_no_other(scene):
    data, file, region = scene[1], parse_clg(scene[1]), (0, 0, 9, 9)

    def flipped(at):
        return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]

    for at in (*range(data.index(file.payload(0)) + 9), data.index(file.alpha(0))):
        with pytest.raises(CollageError):
            collage.decode(flipped(at), region=region)
    elsewhere = flipped(data.index(file.payload(3)) + 9)
    assert collage.decode(elsewhere, region=region) == collage.decode(data, region=region)
    with pytest.raises(CollageError, match="checksum"):
        collage.info(elsewhere)


@pytest.mark.parametrize(
    "region",
    [
        (0, 0, 0, 5),
        (-1, 0, 5, 5),
        (1039, 0, 2, 1),
        (0, 0, 5),
        (0.5, 0, 1, 1),
        "1234",
        b"\1\1\2\2",
        {1, 2, 3, 4},
        7,
    ],
)
def test_a_bad_region_is_named(scene, region):
    with pytest.raises(CollageError, match="region"):
        collage.decode(scene[1], region=region)


def ground(tags, x, y):
    """Map (x, y) pixels from the image's outer corner to the ground, by the GeoTIFF standard."""
    x, y = np.array([x, y]) - (0.5 if tags[34735][11] == 2 else 0)
    if 50844 in tags:  # the camera's normalised sample and line, which count from pixel centres
        return (x - 0.5 - tags[50844][3]) / tags[50844][8], (y - 0.5 - tags[50844][2]) / tags[
            50844
        ][7]
    if 34264 in tags:
        return tuple(np.reshape(tags[34264], (4, 4))[:2] @ (x, y, 0, 1))
    ties = np.reshape(tags[33922], (-1, 6))
    if 33550 in tags:
        return ties[0, 3] + (x - ties[0, 0]) * tags[33550][0], ties[0, 4] - (y - ties[0, 1]) * tags[
            33550
        ][1]
    return tuple((x, y, 1) @ np.linalg.solve(np.c_[ties[:, :2], np.ones(3)], ties[:, 3:5]))


POINT = (*UTM[:11], 2, *UTM[12:])
TURNED = tuple(map(float, (3, 1, 0, 500, 2, -4, 0, 900, 0, 0, 0, 0, 0, 0, 0, 1)))
PLACES = {
    "scale": MAP,
    "points": {**MAP, 34735: POINT, 33922: (4.0, 6.0, 0.0, 5000.0, 9000.0, 0.0)},
    "matrix": {34264: TURNED, 34735: UTM},
    "matrix of points": {34264: TURNED, 34735: POINT, 34736: (6378137.0,)},
    "control points": {
        33922: tuple(map(float, (0, 0, 0, 1, 2, 0, 9, 1, 0, 5, 3, 0, 2, 8, 0, 0, 9, 0))),
        34735: UTM,
    },
    "camera": {50844: tuple(map(float, range(1, 93))), 34735: UTM},
}


@pytest.mark.parametrize("name", PLACES)
def test_every_pixel_stays_where_it_is_on_the_ground(cli, photo, tmp_path, name):
    def decoded(*options):
        assert cli("decode", "a.clg", "-o", "out.tif", *options)[::2] == (0, "")
        with Image.open("out.tif") as image:
            return {code: image.tag_v2[code] for code in image.tag_v2}

    tags = PLACES[name]
    tiff(tmp_path / "a.tif", np.asarray(photo)[:30, :40], tags, photometric="rgb")
    assert cli("encode", "a.tif", "-o", "a.clg", "--quality", 50)[::2] == (0, "")
    assert "georeferenced" in cli("info", "a.clg")[1]
    assert ground(decoded(), 7, 9) == pytest.approx(ground(tags, 7, 9))
    part = decoded("--scale", 3, "--region", "10,5,20,8")
    for x, y in ((0, 0), (60, 24), (1.5, 20)):
        assert ground(part, x, y) == pytest.approx(ground(tags, 10 + x / 3, 5 + y / 3))


def test_georeferencing_from_pillow_is_kept_unless_it_has_gone_stale(photo, tmp_path):
    tiff(tmp_path / "a.tif", np.asarray(photo), MAP, photometric="rgb")
    Image.open(tmp_path / "a.tif").save(tmp_path / "a.clg")
    collage.write_image(tmp_path / "b.tif", Image.open(tmp_path / "a.clg"))
    assert tifffile.TiffFile(tmp_path / "b.tif").geotiff_metadata["ModelPixelScale"] == [30, 20, 0]
    (shrunk := Image.open(tmp_path / "a.tif")).thumbnail((64, 64))
    for image in (shrunk, collage.read_image(tmp_path / "a.tif").reduce(2)):
        with pytest.warns(CollageWarning, match="cut or resized"):
            assert not collage.info(collage.encode(image)).is_georeferenced
