"""The Zarr codec."""

import json
import subprocess
import sys

import numpy as np
import pytest
import xarray
import zarr

import collage
from collage import CollageError
from collage.plugins.zarr import ClgCodec
from tests.helpers.formats import terrain

CUBE = terrain(6, 40, 50).reshape(3, 2, 40, 50)


def create(store, samples, codec, **options):
    options = {"chunks": (2, 2, 32, 32), **options}
    array = zarr.create_array(
        store,
        shape=samples.shape,
        dtype=samples.dtype,
        serializer=codec,
        compressors=None,
        **options,
    )
    array[...] = samples
    return array


@pytest.mark.parametrize("dtype", ["uint8", "int16", ">u2", "int64", "float32", "float64"])
def test_with_no_aim_it_is_lossless(dtype):
    samples = (CUBE / 37).astype(dtype)
    assert np.array_equal(create({}, samples, ClgCodec())[...], samples)


def test_a_chunk_is_a_clg_file_whose_bands_are_its_leading_axes(tmp_path):
    create(tmp_path, CUBE, ClgCodec(max_error=5))
    chunk = collage.decode_raster(tmp_path / "c/0/0/0/0").samples
    errors = np.abs(chunk.astype(int) - CUBE[:2, :, :32, :32].reshape(4, 32, 32))
    assert 0 < errors.max() <= 5
    codecs = json.loads((tmp_path / "zarr.json").read_text())["codecs"]
    assert codecs == [{"name": "clg", "configuration": {"max_error": 5}}]


def test_missing_data_stay_exact_under_a_lossy_aim():
    samples = CUBE.astype("float32")
    samples[0, 0, :9] = np.nan
    samples[1, 1, :, :9] = -9999
    decoded = create({}, samples, ClgCodec(quality=40), fill_value=-9999)[...]
    assert np.array_equal(np.isnan(decoded), np.isnan(samples))
    assert np.array_equal(decoded == -9999, samples == -9999)
    assert 0 < np.nanmean(np.abs(decoded - samples)) < 200


def test_each_update_of_a_chunk_adds_at_most_the_bound():
    array = create({}, CUBE, ClgCodec(max_error=20))
    for updates in (1, 2):
        array[0, 0, 0, updates] = CUBE[0, 0, 0, updates]
        assert np.abs(array[...].astype(int) - CUBE).max() <= 20 * (1 + updates)


def test_xarray_writes_a_cube_that_dask_reads_from_an_object_store():
    cube = xarray.Dataset({"radiance": (("time", "band", "y", "x"), CUBE)})
    encoding = {"serializer": ClgCodec(max_error=2), "compressors": None, "chunks": (1, 2, 40, 25)}
    cube.to_zarr(
        "memory://cube.zarr", mode="w", encoding={"radiance": encoding}, consolidated=False
    )
    opened = xarray.open_zarr("memory://cube.zarr", consolidated=False).radiance
    assert opened.chunks == ((1, 1, 1), (2,), (40,), (25, 25))
    assert np.abs(opened.values.astype(int) - CUBE).max() == 2


def test_it_works_within_shards():
    array = create({}, CUBE, ClgCodec(), chunks=(1, 2, 20, 25), shards=(3, 2, 40, 50))
    assert np.array_equal(array[1:, :, 15:25], CUBE[1:, :, 15:25])


@pytest.mark.slow
def test_zarr_finds_the_codec_without_an_import(tmp_path):
    create(tmp_path, CUBE, ClgCodec())
    script = "import sys, zarr; print(zarr.open_array(sys.argv[1])[...].sum())"
    assert int(subprocess.check_output([sys.executable, "-c", script, tmp_path])) == CUBE.sum()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: ClgCodec(quality=5, max_error=1), "not both"),
        (lambda: ClgCodec.from_dict({"configuration": {"model": "a file"}}), "no option 'model'"),
        (lambda: create({}, CUBE.ravel(), ClgCodec(), chunks=(9,)), "two axes"),
        (lambda: create({}, CUBE > 0, ClgCodec()), "not bool"),
        (lambda: create({}, CUBE, ClgCodec(), chunks=(600, 2, 8, 8)), "1,200 planes"),
    ],
)
def test_what_it_cannot_hold_is_named(make, cause):
    with pytest.raises(CollageError, match=cause):
        make()


def test_a_chunk_of_another_shape_is_refused(tmp_path):
    array = create(tmp_path, CUBE, ClgCodec())
    other = collage.encode_raster(collage.Raster(CUBE[0]), max_error=0)
    (tmp_path / "c/0/0/0/0").write_bytes(other)
    with pytest.raises(CollageError, match="a chunk holds"):
        array[...]
