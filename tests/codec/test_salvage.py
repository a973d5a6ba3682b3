"""What is left of a damaged file."""

from pathlib import Path

import numpy as np
import pytest
import rasterio

import collage
from collage import CollageError, CollageWarning, Raster
from collage.codec.opening import parse_clg
from tests.helpers.formats import terrain

SAMPLES = terrain(2, 140, 300)


@pytest.fixture(scope="module")
def data():
    """Two rows of three sections."""
    return collage.encode_raster(Raster(SAMPLES, nodata=7), max_error=0, section=128)


def damaged(data, section):
    position = data.index(parse_clg(data).payload(section)) + 9
    return data[:position] + bytes([data[position] ^ 1]) + data[position + 1 :]


def test_intact_sections_are_written_and_the_others_are_masked_and_named(cli, data):
    Path("a.clg").write_bytes(damaged(data, 1)[:-50])
    code, _, err = cli("decode", "a.clg", "-o", "b.tif")
    assert (code, "--salvage" in err, Path("b.tif").exists()) == (1, True, False)

    code, _, err = cli("decode", "a.clg", "-o", "b.tif", "--salvage")
    assert (code, len(err.splitlines())) == (0, 2)
    assert "section 1 (128×128 px at x=128, y=0)" in err
    assert "section 5 (44×12 px at x=256, y=128)" in err
    intact = np.ones((140, 300), bool)
    intact[:128, 128:256] = False
    intact[128:, 256:] = False
    with rasterio.open("b.tif") as dataset:
        assert np.array_equal(dataset.dataset_mask() > 0, intact)
        assert np.array_equal(dataset.read(), np.where(intact, SAMPLES, 7))


def test_a_file_without_its_end_gives_the_sections_that_it_has(data):
    cut = data[: data.index(parse_clg(data).payload(4))]
    region = collage.decode_raster(cut, region=(0, 100, 128, 40))
    assert np.array_equal(region.samples, SAMPLES[:, 100:, :128])
    assert np.array_equal(collage.open(cut).read(window=(0, 0, 300, 128)), SAMPLES[:, :128])
    with pytest.raises(CollageError, match="truncated"):
        collage.decode_raster(cut, region=(0, 100, 129, 40))


@pytest.mark.filterwarnings("error")
def test_salvaging_adds_no_mask_if_every_section_is_intact(data):
    salvaged = collage.decode_raster(data[:-2], salvage=True)
    assert salvaged.mask is None
    assert np.array_equal(salvaged.samples, SAMPLES)


def test_nothing_is_salvaged_if_the_header_cannot_be_trusted(data):
    single = collage.encode_raster(Raster(SAMPLES[:, :9, :9]), max_error=0)
    for file in (data, single):
        with pytest.raises(CollageError, match="checksum"):
            collage.decode_raster(file[:22] + bytes([file[22] ^ 1]) + file[23:], salvage=True)


@pytest.mark.parametrize("lost", [0, 1, 2])
def test_overlapping_sections_of_a_picture_keep_all_their_pixels(photo, lost):
    data = collage.encode(photo.resize((2100, 24)))
    with pytest.warns(CollageWarning, match=f"section {lost} "):
        salvaged = np.asarray(collage.decode(damaged(data, lost), salvage=True), int)

    intact = np.zeros((24, 2100), bool)
    for index, box in enumerate(parse_clg(data).boxes):
        intact[box.slices] |= index != lost
    assert np.array_equal(salvaged[..., 3], 255 * intact)
    assert np.abs(salvaged[..., :3] - collage.decode(data))[intact].max() < 16
