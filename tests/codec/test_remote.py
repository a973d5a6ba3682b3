"""Reading from URLs and open files."""

import io
import json
import pickle
from pathlib import Path

import fsspec
import numpy as np
import pytest
import rasterio
import xarray

import collage
from collage import CollageError, CollageWarning, Raster
from collage.codec.opening import parse_clg
from tests.helpers import ROOT
from tests.helpers.formats import terrain
from tests.helpers.range_server import serving

SAMPLES = terrain(1, 256, 1024)
REGION = (300, 100, 200, 60)  # It touches two rows of two sections.
WINDOW = np.s_[:, 100:160, 300:500]


@pytest.fixture(scope="module")
def data():
    return collage.encode_raster(Raster(SAMPLES), max_error=0, section=128)


def test_a_region_fetches_only_the_index_and_its_sections_in_a_few_requests(data):
    with serving(data) as served:
        assert np.array_equal(
            collage.decode_raster(served.url, region=REGION).samples, SAMPLES[WINDOW]
        )
    file = parse_clg(data)
    needed = sum(len(file.payload(index)) for index in (2, 3, 10, 11))
    assert len(served.paths) == 4  # the size, the head, and one request for each row
    assert sum(stop - start for start, stop in served.sent) == 8192 + needed


def test_a_whole_file_is_fetched_once_and_info_fetches_only_the_head(data):
    with serving(data) as served:
        assert collage.info(served.url) == collage.info(data)
        assert served.sent == [(0, 8192)]
        served.sent.clear()
        assert np.array_equal(collage.decode_raster(served.url).samples, SAMPLES)
    assert sum(stop - start for start, stop in served.sent) <= len(data) + 8192


@pytest.mark.parametrize("name", ["v1-sections", "v2-map", "v3-bounded"])
def test_earlier_versions_are_read_from_a_url(name):
    stored = (ROOT / f"tests/stored/{name}.clg").read_bytes()
    with serving(stored) as served:
        assert collage.decode(served.url) == collage.decode(stored)


def test_a_server_that_ignores_ranges_sends_the_file_once(data):
    with serving(data, ignores_ranges=True) as served, pytest.warns(CollageWarning, match="ranges"):
        assert np.array_equal(
            collage.decode_raster(served.url, region=REGION).samples, SAMPLES[WINDOW]
        )
    assert served.sent == [(0, len(data))]


def test_a_dropped_connection_is_tried_again_and_never_taken_for_damage(data):
    with serving(data, drops=2) as served, collage.open(served.url) as file:
        assert np.array_equal(file.read(window=REGION), SAMPLES[WINDOW])
        served.drops = 99
        with pytest.raises(CollageError, match=f"cannot read {served.url}: the transfer failed"):
            file.read()
        served.drops = 0
        assert np.array_equal(file.read(), SAMPLES)


def test_only_the_url_that_is_named_is_fetched(data):
    with serving(data) as served:
        with pytest.raises(CollageError, match=r"redirects to '/a\.clg'"):
            collage.info(served.url.replace("a.clg", "moved.clg"))
        with pytest.raises(CollageError, match="status 404"):
            collage.info(served.url.replace("a.clg", "*.clg"))
    assert "/a.clg" not in served.paths
    assert "/" not in served.paths


def test_an_unknown_kind_of_url_is_named():
    with pytest.raises(CollageError, match=r"cannot read nonsense://a\.clg: Protocol not known"):
        collage.info("nonsense://a.clg")


def test_the_commands_take_urls(cli, data):
    with serving(data) as served:
        url = f"{served.url}?signature=a/b"
        assert json.loads(cli("info", url, "--json")[1])["sections"] == 16
        assert cli("verify", url)[0] == 0
        assert cli("decode", url, "-o", "out/", "--region", "300,100,200,60")[0] == 0
        assert "download" in cli("encode", url, "-o", "a.clg")[2]
    assert np.array_equal(rasterio.open("out/a.tif").read(), SAMPLES[WINDOW])


def test_verify_finds_damage_in_a_remote_file(data):
    with serving(data[:-500] + bytes(500)) as served:
        assert collage.verify(served.url).damaged_sections == (15,)


def test_xarray_and_a_pickled_dataset_read_a_url(data):
    with serving(data) as served:
        assert np.array_equal(
            xarray.open_dataarray(served.url, engine="clg")[WINDOW], SAMPLES[WINDOW]
        )
        copy = pickle.loads(pickle.dumps(collage.open(served.url)))
        assert np.array_equal(copy.read(window=REGION), SAMPLES[WINDOW])


def test_any_file_system_of_fsspec_serves(data):
    fsspec.filesystem("memory").pipe("/scenes/a.clg", data)
    assert collage.info("memory://scenes/a.clg") == collage.info(data)
    with fsspec.open("memory://scenes/a.clg") as file:
        assert np.array_equal(collage.decode_raster(file, region=REGION).samples, SAMPLES[WINDOW])


def test_an_open_file_is_read_and_left_as_it_was(data, tmp_path):
    path = Path(tmp_path, "a.clg")
    path.write_bytes(data)
    with path.open("rb") as on_disk:
        for file in (on_disk, io.BytesIO(data)):
            file.seek(7)
            assert np.array_equal(
                collage.decode_raster(file, region=REGION).samples, SAMPLES[WINDOW]
            )
            assert (file.closed, file.tell()) == (False, 7)
            assert np.array_equal(xarray.open_dataarray(file)[WINDOW], SAMPLES[WINDOW])
    with pytest.raises(CollageError, match="closed"):
        collage.info(on_disk)
    with path.open() as text, pytest.raises(CollageError, match='"rb"'):
        collage.info(text)
