"""`collage serve`, read by GDAL. The truth is the GeoTIFF that each file was encoded from."""

import io
import json
import shutil
import subprocess
from http.client import IncompleteRead
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from rasterio.control import GroundControlPoint
from rasterio.errors import RasterioIOError
from rasterio.windows import Window

import collage
from collage.codec.format.container import ClgFile
from collage.viewer.geotiff.routes import served_names
from tests.helpers.formats import geotiff, terrain
from tests.helpers.viewer import request, running

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::collage.CollageWarning")]

LOSSLESS = ["masked", "heights", "classes", "12-bit", "24-bit", "alpha", "many_bands"]
NAMES = [*LOSSLESS, "photo", "damaged"]
CLASS_NAMES = """<PAMDataset><PAMRasterBand band="1"><CategoryNames>
<Category>water</Category><Category>forêt</Category>
</CategoryNames></PAMRasterBand></PAMDataset>"""


def write_originals(folder):
    rows, columns = np.indices((70, 1100))
    details = {
        "descriptions": ("grün", "near infrared"),
        "scales": (0.5, 2),
        "offsets": (1, -3),
        "units": ("°C", "m"),
    }
    geotiff(folder / "masked.tif", terrain(2, 70, 1100), mask=columns > 3 * rows, **details)
    with rasterio.open(folder / "masked.tif", "r+") as dataset:
        dataset.update_tags(SENSOR="Pléiades")
        dataset.update_tags(2, WAVELENGTH="842")

    heights = terrain(1, 300, 40, "float32")
    heights[:, :100] = -9999
    geotiff(folder / "heights.tif", heights, nodata=-9999)

    classes = (columns[None, :, :300] // 50 % 3).astype("uint8")
    geotiff(folder / "classes.tif", classes, nbits=2)
    with rasterio.open(folder / "classes.tif", "r+") as dataset:
        dataset.write_colormap(1, {0: (0, 0, 255), 1: (0, 99, 0), 2: (200, 9, 9), 3: (0, 0, 0)})
    (folder / "classes.tif.aux.xml").write_text(CLASS_NAMES, encoding="utf-8")

    points = [GroundControlPoint(row, row**2, 10 + row, 50 - row) for row in range(3)]
    deep = terrain(3, low=100, high=4000)
    geotiff(folder / "12-bit.tif", deep, nbits=12, gcps=points, crs="EPSG:4326")
    geotiff(folder / "24-bit.tif", terrain(1, dtype="uint32", high=2**23), nbits=24)
    colours = terrain(4, dtype="uint8", low=0, high=255)
    colours[3] = 255 * (columns[:64, :80] > 20)
    geotiff(folder / "alpha.tif", colours, photometric="rgb", alpha="yes")
    geotiff(folder / "many_bands.tif", terrain(9, 8, 140, "int64"))


@pytest.fixture(scope="module")
def files(tmp_path_factory, photo):
    folder = tmp_path_factory.mktemp("served")
    write_originals(folder)
    for name in LOSSLESS:
        data = collage.encode_raster(folder / f"{name}.tif", max_error=0)
        (folder / f"{name}.clg").write_bytes(data)
    (folder / "photo.clg").write_bytes(collage.encode(photo.resize((1100, 65))))

    intact = (folder / "masked.clg").read_bytes()
    damaged = bytearray(intact)
    damaged[intact.index(ClgFile(intact).payload(0)) + 20] ^= 1
    (folder / "damaged.clg").write_bytes(damaged)
    return folder


@pytest.fixture(scope="module")
def addresses(files):
    """The address of each file by its name. One server has them all."""
    with running(files, "serve", *(f"{name}.clg" for name in NAMES)) as process:
        yield {name: process.stdout.readline().strip() for name in NAMES}
    assert "classes.clg: a GeoTIFF cannot hold the class names; GDAL finds" in process.errors


def description(dataset):
    names = ["shape", "dtypes", "crs", "transform", "nodata", "colorinterp", "mask_flag_enums"]
    names += ["descriptions", "scales", "offsets", "units"]
    facts = {name: getattr(dataset, name) for name in names}
    points, crs_of_points = dataset.gcps
    facts["points"] = [point.asdict() for point in points], crs_of_points
    facts["tags"] = [dataset.tags(band) for band in (0, *dataset.indexes)]
    facts["bits"] = dataset.tags(1, ns="IMAGE_STRUCTURE").get("NBITS")
    return facts


@pytest.mark.parametrize("name", LOSSLESS)
def test_gdal_reads_the_original(files, addresses, name):
    assert addresses[name].endswith(f"/{name}.tif")
    with rasterio.open(addresses[name]) as served, rasterio.open(files / f"{name}.tif") as original:
        assert description(served) == description(original)
        np.testing.assert_array_equal(served.read(), original.read())
        np.testing.assert_array_equal(served.read_masks(), original.read_masks())
        if name == "classes":
            assert served.colormap(1) == original.colormap(1)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize(
    ("name", "level"), [("masked", 1), ("masked", 3), ("photo", 0), ("photo", 2)]
)
def test_an_overview_is_the_decode_at_its_scale(files, addresses, name, level):
    expected = collage.decode_raster(files / f"{name}.clg", scale=2**-level)
    options = {"overview_level": level - 1} if level else {}
    with rasterio.open(addresses[name], **options) as served:
        np.testing.assert_array_equal(served.read(), expected.samples)
        if expected.mask is not None:
            np.testing.assert_array_equal(served.read_masks(1) > 0, expected.mask)


def test_gdalinfo_finds_the_samples_and_the_class_names(files, addresses):
    if not shutil.which("gdalinfo"):
        pytest.skip("GDAL's programs are not on the PATH")

    def gdalinfo(source):
        command = ["gdalinfo", "-json", "-checksum", source]
        result = subprocess.run(command, capture_output=True, check=True)
        assert result.stderr == b""
        return json.loads(result.stdout)

    served = gdalinfo(f"/vsicurl/{addresses['classes']}")
    original = gdalinfo(files / "classes.tif")
    assert served["cornerCoordinates"] == original["cornerCoordinates"]
    (band,) = served["bands"]
    assert band["checksum"] == original["bands"][0]["checksum"]
    assert band["categories"] == ["water", "forêt"]
    assert [overview["size"] for overview in band["overviews"]] == [[150, 35]]


def test_a_damaged_section_fails_only_the_reads_that_need_it(files, addresses):
    second_section = Window(1024, 0, 76, 70)
    with rasterio.open(addresses["damaged"]) as served:
        with rasterio.open(files / "masked.tif") as original:
            expected = original.read(window=second_section)
        np.testing.assert_array_equal(served.read(window=second_section), expected)
        with pytest.raises(RasterioIOError):
            served.read(window=Window(0, 0, 10, 10))
    with pytest.raises(IncompleteRead):
        request(addresses["damaged"]).read()


def test_any_range_is_that_part_of_the_whole_file(files, addresses):
    address = addresses["masked"]
    whole = request(address).read()
    assert int(request(address, method="HEAD").headers["Content-Length"]) == len(whole)
    with rasterio.open(files / "masked.tif") as original:
        samples = tifffile.imread(io.BytesIO(whole), key=0)
        np.testing.assert_array_equal(samples.transpose(2, 0, 1), original.read())

    for text, part in [
        ("3-3", slice(3, 4)),
        ("2000001-2700000", slice(2000001, 2700001)),
        ("3000000-", slice(3000000, None)),
        ("-20000", slice(-20000, None)),
        (f"3000000-{10**12}", slice(3000000, None)),
    ]:
        response = request(address, Range=f"bytes={text}")
        assert response.status == 206
        assert response.read() == whole[part]


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/masked.tif", {"Range": f"bytes={10**12}-"}, 416),
        ("/masked.tif", {"Host": "elsewhere.example"}, 400),
        ("/masked.tif", {"Sec-Fetch-Site": "cross-site"}, 403),
        ("/masked.clg", {}, 404),
        ("/", {}, 404),
    ],
)
def test_a_bad_request_is_refused(addresses, path, headers, status):
    assert request(addresses["masked"], path, **headers).status == status


def test_each_file_gets_a_plain_name_of_its_own():
    paths = [Path("a/x.clg"), Path("b/x.clg"), Path("x-2.clg"), Path("why? {not}.clg")]
    assert served_names(paths) == ["x.tif", "x-2.tif", "x-2-2.tif", "why___not_.tif"]


def test_only_the_bad_file_is_named(cli, files):
    status, printed, error = cli("serve", files / "heights.clg", files / "alpha.tif")
    assert (status, printed) == (1, "")
    assert "alpha.tif" in error
    assert "heights" not in error
