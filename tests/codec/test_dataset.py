"""`collage.open`, small sections, and fast decoding."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import rasterio
import torch
from rasterio.windows import Window

import collage
from collage import CollageError, Raster
from collage.codec.rasters.decoder import RasterDecoder
from collage.codec.runtime.model import Model
from collage.evaluation.metrics import psnr
from tests.helpers.formats import geotiff, terrain

SAMPLES = terrain(4, 150, 290)


@pytest.fixture(scope="module", params=["nodata", "mask", "alpha"])
def pair(request, tmp_path_factory):
    """A GeoTIFF with gaps of one kind, and its lossless .clg file."""
    path = tmp_path_factory.mktemp("pair") / "a.tif"
    samples = terrain(4, 150, 290, "uint8", 1, 255)
    valid = samples[0] > 90
    if request.param == "nodata":
        samples[1, ~valid] = 0
        geotiff(path, samples, nodata=0, photometric="minisblack")
    elif request.param == "mask":
        geotiff(path, samples, valid, photometric="minisblack")
    else:
        samples[3] = 255 * valid
        geotiff(path, samples, photometric="rgb", alpha="yes")
    path.with_suffix(".clg").write_bytes(collage.encode_raster(path, max_error=0, section=128))
    return path, path.with_suffix(".clg")


@pytest.fixture(scope="module")
def lossy():
    return collage.encode_raster(Raster(SAMPLES), quality=60, section=128)


@pytest.fixture
def decoded(monkeypatch):
    """The index of each section that gets decoded."""
    indexes = []
    decode = RasterDecoder.decode

    def recording(decoder, index, *arguments):
        indexes.append(index)
        return decode(decoder, index, *arguments)

    monkeypatch.setattr(RasterDecoder, "decode", recording)
    return indexes


@pytest.mark.parametrize("indexes", [None, 2, 4, [3, 1], [4, 2]])
@pytest.mark.parametrize("window", [None, Window(100, 120, 60, 30), ((5, 9), (250, 290))])
def test_it_reads_what_rasterio_reads(pair, indexes, window):
    with rasterio.open(pair[0]) as theirs, collage.open(pair[1]) as ours:
        for fact in ("width", "height", "shape", "count", "dtypes", "nodata", "crs", "transform"):
            assert getattr(ours, fact) == getattr(theirs, fact)
        expected = theirs.read(indexes, window=window, masked=True)
        found = ours.read(indexes, window=window, masked=True)
        assert np.array_equal(found.data, expected.data)
        assert np.array_equal(found.mask, np.ma.getmaskarray(expected))
        masks = ours.read_masks(indexes, window=window)
        assert np.array_equal(masks, theirs.read_masks(indexes, window=window))


def test_with_a_mask_and_an_alpha_the_order_of_the_bands_does_not_matter(tmp_path):
    samples = terrain(4, 40, 40, "uint8", 1, 255)
    rows, columns = np.indices((40, 40))
    samples[3] = 255 * (columns > 10)
    geotiff(tmp_path / "a.tif", samples, rows > 10, photometric="rgb", alpha="yes")
    expected = 255 * ((rows > 10) & (columns > 10))
    with collage.open(collage.encode_raster(tmp_path / "a.tif", max_error=0)) as file:
        for indexes in ([4, 1], [1, 4], [4]):
            assert (file.read_masks(indexes) == expected).all(), indexes


def test_a_window_at_a_scale_is_what_decode_raster_gives(lossy):
    with collage.open(lossy) as file:
        for scale in (1, 0.25, 0.7, 1):
            expected = collage.decode_raster(lossy, region=(100, 40, 90, 100), scale=scale)
            assert np.array_equal(
                file.read(window=(100, 40, 90, 100), scale=scale), expected.samples
            )


def test_reading_band_by_band_decodes_each_section_once(lossy, decoded):
    with collage.open(lossy) as file:
        for band in range(1, 5):
            file.read(band)[...] = 0  # which must not reach the cache
        assert file.read().all()
    assert sorted(decoded) == list(range(6))


def test_the_cache_is_bounded(lossy, decoded):
    with collage.open(lossy, cache_bytes=0) as file:
        for left in (0, 0, 200, 0):
            file.read(window=(left, 0, 9, 9))
    assert decoded == [0, 1, 0]


class Chips(torch.utils.data.Dataset):
    def __init__(self, file):
        self.file = file

    def __len__(self):
        return 8

    def __getitem__(self, index):
        return self.file.read(window=(30 * index, 110, 32, 32)).astype("int32")


@pytest.mark.parametrize("given", ["path", "open file"])
def test_it_serves_forked_workers_threads_and_a_pickled_copy(lossy, tmp_path, monkeypatch, given):
    monkeypatch.chdir(tmp_path)
    Path("a.clg").write_bytes(lossy)
    whole = collage.decode_raster(lossy).samples
    expected = [whole[:, 110:142, 30 * index :][..., :32] for index in range(8)]
    with Path("a.clg").open("rb") as handle:
        chips = Chips(collage.open("a.clg" if given == "path" else handle, threads=1))
        chips[0]
        loader = torch.utils.data.DataLoader(chips, batch_size=2, num_workers=2, timeout=120)
        assert np.array_equal(torch.cat(list(loader)), expected)
        with ThreadPoolExecutor(3) as pool:
            assert np.array_equal(list(pool.map(chips.__getitem__, range(8))), expected)
        pickled = pickle.dumps(chips)
    monkeypatch.chdir("/")
    assert len(pickled) < 5000
    assert np.array_equal(pickle.loads(pickled)[7], expected[7])


def test_bad_use_is_named(lossy, tmp_path):
    (tmp_path / "a.clg").write_bytes(lossy)
    file = collage.open(tmp_path / "a.clg")
    for arguments, cause in (
        ({"indexes": 0}, "from 1 to 4"),
        ({"window": Window(280, 0, 20, 20)}, "does not lie within"),
        ({"window": Window(0.5, 0, 20, 20)}, "whole numbers"),
        ({"scale": 0}, "scale"),
    ):
        with pytest.raises(CollageError, match=cause):
            file.read(**arguments)
    pickled = pickle.dumps(file)
    file.close()
    with pytest.raises(CollageError, match="closed"):
        file.read()
    (tmp_path / "a.clg").write_bytes(collage.encode_raster(Raster(SAMPLES[:1, :9]), quality=9))
    with pytest.raises(CollageError, match="has changed"):
        pickle.loads(pickled).read()
    with pytest.raises(CollageError, match="section must be one of"):
        collage.encode_raster(Raster(SAMPLES), section=300)


def test_a_star_import_keeps_pythons_open():
    assert "open" in dir(collage)
    assert "open" not in collage.__all__


@pytest.mark.parametrize("scale", [1, 0.3, 0.1])
@pytest.mark.parametrize(
    "options", [{"tune": "perceptual"}, {"model": "aerial-1"}, {"max_error": 9}]
)
def test_a_batch_of_sections_decodes_as_each_does_alone(photo, monkeypatch, options, scale):
    data = collage.encode(photo.resize((290, 140)), section=128, **options)
    batch_sizes = []
    code = Model.code

    def recording(model, bases, *arguments):
        batch_sizes.append(len(bases))
        return code(model, bases, *arguments)

    monkeypatch.setattr(Model, "code", recording)
    together = collage.decode(data, scale=scale)
    assert len(batch_sizes) <= 1
    monkeypatch.setattr("collage.codec.streams.CodeReader.read_ahead", lambda *_: None)
    assert collage.decode(data, scale=scale) == together
    assert "max_error" in options or batch_sizes == [6, 1, 1, 1, 1, 1, 1]


def test_small_sections_cost_a_picture_little(photo):
    image = photo.resize((520, 300))
    image.putalpha(image.getchannel("G").point(lambda level: 255 if level > 30 else 128))
    large, small = (collage.encode(image, quality=70, section=side) for side in (None, 256))
    assert (collage.info(large).sections, collage.info(small).sections) == (1, 6)
    assert len(small) < 1.15 * len(large)
    assert collage.decode(small).getchannel("A") == image.getchannel("A")
    qualities = [
        psnr(image.convert("RGB"), collage.decode(data).convert("RGB")) for data in (large, small)
    ]
    assert qualities[1] > qualities[0] - 0.3


@pytest.mark.parametrize("model", [None, "aerial-1"])
def test_fast_decoding_loses_little(photo, model):
    data = collage.encode(photo, quality=60, model=model)
    loss = psnr(photo, collage.decode(data)) - psnr(photo, collage.decode(data, fast=True))
    assert 0 < loss < 1.5


def test_fast_decoding_changes_no_sample_of_a_bounded_file(cli):
    smooth = terrain(3, 20, 24).repeat(4, 1).repeat(4, 2).cumsum(2, "uint32")
    Path("a.clg").write_bytes(collage.encode_raster(Raster(smooth), max_error=900))
    assert cli("decode", "a.clg", "-o", "b.tif", "--fast")[0] == 0
    assert np.array_equal(rasterio.open("b.tif").read(), collage.decode_raster("a.clg").samples)
    assert np.abs(rasterio.open("b.tif").read().astype(int) - smooth).max() <= 900
