"""A .clg file in xarray, with rioxarray's reading of the same GeoTIFF as the truth."""

import pickle

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray
from rasterio import Affine
from rasterio.control import GroundControlPoint

import collage
from tests.helpers.formats import geotiff, terrain

pytestmark = pytest.mark.filterwarnings(
    "ignore::rasterio.errors.NotGeoreferencedWarning",
    "ignore:.* differ across bands",
    "ignore::PendingDeprecationWarning:rioxarray",
    "ignore::xarray.SerializationWarning",
    "ignore:Transform that is non-rectilinear",
)

POINTS = [GroundControlPoint(row, col, 9 + col / 7, 50 - row / 7) for row, col in np.ndindex(2, 2)]
DEGREES = Affine(1 / 1200, 0, 9.999583333333334, 0, -1 / 1200, 1.0004166666666667)
KINDS = {
    "degrees": {"crs": "EPSG:4326", "transform": DEGREES},
    "rotated": {"transform": Affine(2, 0.3, 500000.1, 0.3, -2, 4000000.7)},
    "control points": {"gcps": POINTS, "crs": "EPSG:4326"},
    "no place": {"crs": None, "transform": None},
    "no-data": {"nodata": 0, "descriptions": ("red", "infrared"), "units": ("K", "m")},
    "floats": {"dtype": "float32", "nodata": np.nan, "descriptions": ("same", "same")},
    "shared scale": {
        "dtype": "int16",
        "nodata": 0,
        "scales": (1e-4, 1e-4),
        "offsets": (-0.1, -0.1),
    },
    "shared offset": {"nodata": 0, "scales": (1e-4, 2e-4), "offsets": (-0.1, -0.1)},
    "own offsets": {"dtype": "int32", "nodata": 0, "scales": (2, 2), "offsets": (1, 7)},
    "mask": {"mask": np.tri(20, 150, 60, bool)},
}
EXTRA_COORDINATES = ["mask", "scale_factor", "add_offset"]


@pytest.fixture(scope="module", params=KINDS)
def pair(request, tmp_path_factory):
    options = dict(KINDS[request.param])
    samples = terrain(2, 20, 150, options.pop("dtype", "uint16"))
    samples[1, :3, :9] = options.get("nodata", 1)
    path = geotiff(tmp_path_factory.mktemp("pair") / "a.tif", samples, **options)
    with rasterio.open(path, "r+") as dataset:
        dataset.update_tags(SENSOR="ours", CLOUDS="3", SUN="41.5", LEVELS="{1,2.5}")
        dataset.update_tags(1, WAVELENGTH="0.56")
    path.with_suffix(".clg").write_bytes(collage.encode_raster(path, max_error=0, section=128))
    return path, path.with_suffix(".clg")


@pytest.mark.parametrize("options", [{}, {"masked": True}, {"mask_and_scale": True}], ids=str)
def test_it_agrees_with_rioxarray(pair, options):
    theirs = rioxarray.open_rasterio(pair[0], default_name="band_data", **options)
    ours = xarray.open_dataarray(pair[1], **options).drop_vars(EXTRA_COORDINATES, errors="ignore")
    if not theirs.rio.crs:  # Without a place, GDAL has this tag only by default.
        theirs.attrs.pop("AREA_OR_POINT", None)

    xarray.testing.assert_identical(ours, theirs)
    assert ours.dtype == theirs.dtype
    assert (ours.rio.crs, ours.rio.transform()) == (theirs.rio.crs, theirs.rio.transform())
    part = {"band": [1, 0], "y": slice(None, None, -3), "x": [140, 3, 128]}
    xarray.testing.assert_equal(ours.isel(part), theirs.isel(part))
    xarray.testing.assert_equal(ours[1, 2, 130], theirs[1, 2, 130])


@pytest.mark.parametrize("options", [{}, {"mask_and_scale": True}], ids=str)
def test_rioxarray_writes_the_same_geotiff_from_both(pair, options, tmp_path):
    rioxarray.open_rasterio(pair[0], default_name="band_data", **options).rio.to_raster(
        tmp_path / "theirs.tif"
    )
    xarray.open_dataarray(pair[1], **options).rio.to_raster(tmp_path / "ours.tif")
    assert (tmp_path / "ours.tif").read_bytes() == (tmp_path / "theirs.tif").read_bytes()


def test_a_lazy_array_can_be_pickled_and_outlives_its_dataset(pair):
    with xarray.open_dataset(
        pair[1], decode_coords="all", decode_times=False, chunks={}
    ) as dataset:
        array = dataset.band_data
    assert array.chunks == ((2,), (20,), (128, 22))
    expected = rasterio.open(pair[0]).read()
    assert np.array_equal(pickle.loads(pickle.dumps(array)), expected, equal_nan=True)
    assert np.array_equal(array, expected, equal_nan=True)
