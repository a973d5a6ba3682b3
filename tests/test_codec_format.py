"""The promise that a .clg file decodes rightly for ever and anywhere, or else fails clearly."""

import contextlib
import dataclasses
import hashlib
import itertools
import json
import os
import struct
import subprocess
import sys
import zlib
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import collage
from collage import CollageError
from collage.codec import container, shipped, store
from collage.images.extent import MAX_SIDE
from tests.conftest import ROOT

# Files of each released version, with the pictures that they gave then. Never regenerate them.
STORED = sorted((ROOT / "tests/stored").glob("*.clg"))
RELEASED_MODELS = {"aerial-1.safetensors": "2fadc6e9ba493397f5e58c4a8efe75b8588d5ac9298338017dbb26e01810ee9f"}


@pytest.fixture(scope="module")
def data():
    return (ROOT / "tests/stored/v1-colour.clg").read_bytes()


def sealed(body):
    return bytes(body) + struct.pack("<I", zlib.crc32(body))


def distance(image, path):
    with Image.open(path.with_suffix(".png")) as expected:
        assert (image.size, image.mode) == (expected.size, expected.mode)
        return np.abs(np.asarray(image, int) - np.asarray(expected)).max()


def test_released_models_stay_as_they_are():
    for name, digest in RELEASED_MODELS.items():
        assert hashlib.sha256((shipped.SHIPPED / name).read_bytes()).hexdigest() == digest
    assert shipped.DEFAULT.stat().st_size <= 4_000_000


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_stored_files_decode(path):
    assert distance(collage.decode(path.read_bytes()), path) <= 1


OTHER_MACHINE = """
import hashlib, json, pathlib, sys, torch, collage
from collage.codec import container, decoder, store
torch.set_num_threads(int(sys.argv[1]))
codes = []
for name in sys.argv[3:]:
    data = pathlib.Path(name).read_bytes()
    collage.decode(data).save(pathlib.Path(sys.argv[2], pathlib.Path(name).stem + ".png"))
    file = container.ClgFile(data)
    header, size = file.header, file.boxes[0].size
    code = decoder.read_code(store.find_model(header.model, None), file.payload(0), torch.tensor([header.notch]), *size)
    codes.append(hashlib.sha256(b"".join((part + 0).numpy().tobytes() for part in code)).hexdigest())
print(json.dumps(codes))
"""


def test_other_hardware_reads_the_same_code(tmp_path, photo):
    (tmp_path / "large.clg").write_bytes(collage.encode(photo.resize((800, 700)), quality=80))
    files = [*STORED, tmp_path / "large.clg"]
    old = {"ATEN_CPU_CAPABILITY": "default", "ONEDNN_MAX_CPU_ISA": "SSE41", "MKL_ENABLE_INSTRUCTIONS": "SSE4_2"}
    codes = []
    for threads, changes in ((1, {}), (3, {}), (2, old)):
        command = [sys.executable, "-c", OTHER_MACHINE, str(threads), tmp_path, *files]
        codes.append(json.loads(subprocess.check_output(command, env=os.environ | changes, cwd=ROOT)))
        assert max(distance(collage.decode(file.read_bytes()), tmp_path / file.name) for file in files) <= 1
    assert codes[0] == codes[1] == codes[2]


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
    "tags", [b"[]", b"{", b'{"33550": [1]}', b'{"34735": [1, 1, 0, 1e999]}', b'{"34737": 5}', b"[" * 9999]
)
def test_forged_georeferencing_is_refused(data, tags):
    file = container.ClgFile(data)
    forged = dataclasses.replace(file.header, place=mock.Mock(to_bytes=lambda: tags))
    with pytest.raises(CollageError, match="georeferencing is damaged"):
        collage.info(container.write(forged, [file.payload(0)]))


@pytest.mark.parametrize("name", ["v1-colour", "v2-map"])
def test_every_truncation_and_every_flipped_bit_is_caught(name):
    data = (ROOT / f"tests/stored/{name}.clg").read_bytes()
    flipped = (data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :] for at in range(len(data)))
    for bad in (*(data[:length] for length in range(len(data))), *flipped, data + b"\0"):
        with pytest.raises(CollageError):
            collage.decode(bad)


@pytest.mark.parametrize(
    ("offset", "value", "cause"),
    [
        (0, b"RIFF", r"not a \.clg"),
        (4, b"\3", "version 3.*upgrade"),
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
    with pytest.raises(CollageError, match="profile"):
        collage.info(sealed(data[:5] + b"\2" + data[6:27] + struct.pack("<I", len(bomb)) + bomb + data[27:-4]))


@settings(max_examples=120)
@given(st.data())
def test_a_changed_section_never_gives_another_picture(data, fuzz):
    body = bytearray(data[:-4])
    for place, value in fuzz.draw(
        st.lists(st.tuples(st.integers(31, len(body) - 1), st.integers(0, 255)), min_size=1, max_size=4)
    ):
        body[place] = value
    with contextlib.suppress(CollageError):
        assert collage.decode(sealed(body)) == collage.decode(data)


@settings(max_examples=120)
@given(
    st.integers(1, 80),
    st.integers(1, 80),
    st.integers(0, 4095),
    st.lists(st.sampled_from([0, 2**32 - 1]) | st.integers(0, 2**32 - 1), min_size=1, max_size=60),
)
def test_random_sections_are_refused(width, height, notch, words):
    header = container.Header(width, height, False, store.open_model().identity, notch, (0, 0, 0))
    with pytest.raises(CollageError, match="damaged"):
        collage.decode(container.write(header, [struct.pack(f"<{len(words) + 1}I", 12345, *words)]))


@settings(max_examples=120)
@given(st.integers(4, 30), st.binary(min_size=1, max_size=4))
def test_a_changed_header_is_refused_or_obeyed(data, offset, value):
    changed = sealed(data[:offset] + value + data[offset + len(value) : -4])
    with contextlib.suppress(CollageError):
        assert collage.decode(changed).size == struct.unpack_from("<II", changed, 6)


@given(st.integers(1, MAX_SIDE))
def test_sections_cover_any_length_and_stay_small(length):
    spans = [(left, left + width) for left, _, width, _ in container.sections(length, 1)]
    assert (spans[0][0], spans[-1][1]) == (0, length)
    assert all(end - start <= container.SECTION for start, end in spans)
    assert all(a[1] - b[0] == container.OVERLAP < b[1] - b[0] for a, b in itertools.pairwise(spans))
