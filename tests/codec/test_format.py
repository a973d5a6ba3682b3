"""The promise that a .clg file decodes rightly for ever and anywhere, or else fails clearly."""

import contextlib
import hashlib
import itertools
import json
import struct
import zlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import collage
from collage import CollageError
from collage.arrays.extent import MAX_SIDE
from collage.codec.format import container, sections
from collage.codec.format.header import Header
from collage.codec.model import shipped
from collage.codec.opening import parse_clg
from collage.codec.runtime import store
from collage.evaluation.metrics import psnr
from collage.images.layout import RGB, Layout, labelled_bands
from tests.helpers import ROOT
from tests.helpers.bounds import by_the_model
from tests.helpers.formats import terrain
from tests.helpers.stored import distance

# Files of each released version, with the pictures that they gave then. Never regenerate them.
STORED = sorted((ROOT / "tests/stored").glob("*.clg"))
RELEASED_MODELS = {
    "open-2.safetensors": "a4534a9b0b77f005c38a854fe697acacc054e9ae014c741d30401c065f801078",
    "aerial-1.safetensors": "2fadc6e9ba493397f5e58c4a8efe75b8588d5ac9298338017dbb26e01810ee9f",
}


@pytest.fixture(scope="module")
def data():
    return (ROOT / "tests/stored/v1-colour.clg").read_bytes()


@pytest.fixture(
    scope="module", params=["v1-colour", "v2-map", "psnr", "perceptual", "raster", "bounded"]
)
def sample(request, photo):
    if request.param.startswith("v"):
        return (ROOT / f"tests/stored/{request.param}.clg").read_bytes()
    if request.param in ("raster", "bounded"):
        raster = collage.Raster(terrain(4, 20, 24), nodata=0, mask=np.eye(20, 24) == 0)
        aim = {"max_error": 150} if request.param == "bounded" else {"quality": 50}
        with by_the_model():
            return collage.encode_raster(raster, **aim)
    return collage.encode(photo.crop((0, 0, 70, 40)), tune=request.param)


def sealed(body):
    return bytes(body) + struct.pack("<I", zlib.crc32(body))


def test_released_models_stay_as_they_are():
    for name, digest in RELEASED_MODELS.items():
        assert hashlib.sha256((shipped.SHIPPED / name).read_bytes()).hexdigest() == digest
    assert shipped.DEFAULT.stat().st_size <= 4_000_000


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_stored_files_decode(path):
    assert distance(collage.decode(path.read_bytes()), path) <= 1


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("tests/stored/*.tif")), ids=lambda path: path.stem
)
def test_stored_rasters_decode(path):
    now = collage.decode_raster(path.with_suffix(".clg"))
    then = collage.read_raster(path)
    # Only a file with a bound decodes to the same samples on every processor.
    slack = 1 if path.stem.endswith("raster") else 0
    assert now.samples.dtype == then.samples.dtype
    np.testing.assert_allclose(now.samples.astype(float), then.samples, rtol=0, atol=slack)
    np.testing.assert_array_equal(now.mask, np.eye(24, 40) == 0)
    assert (now.nodata, now.bands[1].description, now.tags[""]) == (0, "B1", {"SENSOR": "made up"})
    assert now.georeference == collage.Georeference(
        (40, 24), "EPSG:32633", (2, 0, 500000, 0, -2, 4000000)
    )


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("tests/stored/*/*.clg")), ids=lambda path: "-".join(path.parts[-2:])
)
def test_released_models_still_encode_refine_and_magnify(path, photo):
    folder, name = path.parent, path.stem
    model = folder / "codec.safetensors" if name == "own-model" else name
    assert distance(collage.decode(folder / f"{name}.clg", model=model), folder / name) <= 1
    part = collage.decode(folder / f"{name}.clg", model=model, scale=3, region=(20, 20, 30, 24))
    assert psnr(part, Image.open(folder / f"{name}-3x.png")) > 35
    for options in ({"effort": 2}, {"tune": "perceptual"}):
        data = collage.encode(photo, model=model, quality=75, **options)
        assert collage.info(data).model == collage.info(folder / f"{name}.clg").model
        assert psnr(photo, collage.decode(data, model=model)) > 36


def test_version_4_is_as_documented(photo):
    data = collage.encode(photo, quality=51, tune="perceptual")
    assert struct.unpack_from("<4sBBII8s", data) == (
        b"\x89CLG",
        4,
        16,
        *photo.size,
        store.open_model().identity,
    )
    assert (data, parse_clg(data).payload(0)) == (sealed(data[:-4]), data[31:-4])
    assert data[27] == 0  # the second byte of flags
    assert struct.unpack_from("<3b", data, 28) == parse_clg(data).header.perceptual


def test_the_header_is_as_documented(data):
    about = collage.info(data)
    assert struct.unpack_from("<4sBBII", data) == (b"\x89CLG", 1, 0, about.width, about.height)
    assert data[14:22].hex() == about.model == RELEASED_MODELS["aerial-1.safetensors"][:16]
    assert struct.unpack_from("<I", data, 27) == (len(data) - 35,)
    assert data == sealed(data[:-4])


def test_version_2_is_as_documented():
    data = (ROOT / "tests/stored/v2-map.clg").read_bytes()
    assert struct.unpack_from("<4sBBII", data) == (b"\x89CLG", 2, 2 + 4 + 8, 32, 24)
    assert (data[:63], data) == (sealed(data[:59]), sealed(data[:-4]))
    chunks, start = [], 63
    for length, check in struct.iter_unpack("<II", data[27:59]):
        chunks.append(data[start : (start := start + length)])
        assert zlib.crc32(chunks[-1]) == check
    assert zlib.decompress(chunks[0]) == collage.decode(data).info["icc_profile"]
    assert json.loads(zlib.decompress(chunks[1]))["33550"] == [30, 20, 0]
    assert (len(zlib.decompress(chunks[3][1:])), start) == (32 * 24, len(data) - 4)


@pytest.mark.parametrize(
    "tags",
    [b"[]", b"{", b'{"33550": [1]}', b'{"34735": [1, 1, 0, 1e999]}', b'{"34737": 5}', b"[" * 9999],
)
def test_forged_georeferencing_of_version_2_is_refused(data, tags):
    chunks = [zlib.compress(tags), parse_clg(data).payload(0)]
    index = b"".join(struct.pack("<II", len(chunk), zlib.crc32(chunk)) for chunk in chunks)
    with pytest.raises(CollageError, match="georeferencing is damaged"):
        collage.info(sealed(sealed(data[:4] + b"\2\4" + data[6:27] + index) + b"".join(chunks)))


def test_the_georeferencing_of_version_2_comes_back():
    place = collage.decode(ROOT / "tests/stored/v2-map.clg", scale=2).info["georeference"]
    assert (place.crs, place.transform) == ("EPSG:32618", (15, 0, 5000, 0, -10, 9000))


def test_every_truncation_and_every_flipped_bit_is_caught(sample):
    data = sample
    flipped = (
        data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :] for at in range(len(data))
    )
    for bad in (*(data[:length] for length in range(len(data))), *flipped, data + b"\0"):
        with pytest.raises(CollageError):
            collage.decode(bad)


@pytest.mark.parametrize(
    ("offset", "value", "cause"),
    [
        (0, b"RIFF", r"not a \.clg"),
        (4, b"\5", "version 5.*upgrade"),
        (5, b"\x80", "header is damaged"),
        (6, struct.pack("<II", 0, 5), "limits"),
        (6, struct.pack("<II", 2**32 - 1, 2**32 - 1), "limits"),
        (6, struct.pack("<II", 30000, 30000), "truncated"),
        (14, b"stranger", "needs model"),
        (27, b"\xff\xff\xff\xff", "truncated"),
    ],
)
def test_a_wrong_header_behind_a_valid_checksum_is_named(data, offset, value, cause):
    with pytest.raises(CollageError, match=cause):
        collage.decode(sealed(data[:offset] + value + data[offset + len(value) : -4]))


def test_a_colour_profile_cannot_inflate_without_bound(data):
    bomb = zlib.compress(bytes(container.MAX_METADATA + 2))
    with pytest.raises(CollageError, match="ICC profile"):
        collage.info(
            sealed(
                data[:5] + b"\2" + data[6:27] + struct.pack("<I", len(bomb)) + bomb + data[27:-4]
            )
        )


@pytest.mark.slow
@settings(max_examples=60)
@given(st.data())
def test_a_changed_section_never_gives_another_picture(sample, fuzz):
    body, start = bytearray(sample[:-4]), sample.index(parse_clg(sample).payload(0))
    for place, value in fuzz.draw(
        st.lists(
            st.tuples(st.integers(start, len(body) - 1), st.integers(0, 255)),
            min_size=1,
            max_size=4,
        )
    ):
        body[place] = value
    with contextlib.suppress(CollageError):
        assert collage.decode(sealed(body)) == collage.decode(sample)


@settings(max_examples=120)
@given(
    st.integers(1, 80),
    st.integers(1, 80),
    st.integers(0, 4095),
    st.lists(st.sampled_from([0, 2**32 - 1]) | st.integers(0, 2**32 - 1), min_size=1, max_size=60),
)
def test_random_sections_are_refused(width, height, step_index, words):
    layout = Layout(width, height, "uint8", labelled_bands(RGB))
    header = Header(layout, store.open_model().identity, step_index)
    with pytest.raises(CollageError, match="damaged"):
        collage.decode(
            b"".join(container.write(header, [struct.pack(f"<{len(words) + 1}I", 12345, *words)]))
        )


@settings(max_examples=60)
@given(st.integers(4, 30), st.binary(min_size=1, max_size=4))
def test_a_changed_header_is_refused_or_obeyed(sample, offset, value):
    changed = sealed(sample[:offset] + value + sample[offset + len(value) : -4])
    with contextlib.suppress(CollageError):
        assert collage.decode(changed).size == struct.unpack_from("<II", changed, 6)


@given(st.integers(1, MAX_SIDE))
def test_sections_cover_any_length_and_stay_small(length):
    spans = [(left, left + width) for left, _, width, _ in sections.picture_sections(length, 1)]
    assert (spans[0][0], spans[-1][1]) == (0, length)
    assert all(end - start <= sections.SECTION for start, end in spans)
    assert all(a[1] - b[0] == sections.OVERLAP < b[1] - b[0] for a, b in itertools.pairwise(spans))
