import pytest
import skimage.data
from PIL import Image

import collage
from collage.codec.format import container
from tests.helpers.formats import geotiff
from tests.helpers.viewer import ADOBE_RGB, MARKUP_NAME, scene_samples, viewing


@pytest.fixture(scope="package")
def folder(tmp_path_factory):
    """A folder of files to view."""
    folder = tmp_path_factory.mktemp("viewed")
    Image.fromarray(skimage.data.coffee()).resize((1300, 700)).save(folder / "wide.png")
    photo = Image.fromarray(skimage.data.astronaut()).resize((200, 160))
    photo.save(folder / "my  photo.png", icc_profile=ADOBE_RGB)
    exact = collage.encode_raster(folder / "my  photo.png", max_error=0)
    (folder / "photo.clg").write_bytes(exact)
    data = collage.encode(collage.read_image(folder / "wide.png"))
    (folder / "wide.clg").write_bytes(data)

    damaged = bytearray(data)
    second_section = data.index(container.ClgFile(data).payload(1))
    damaged[second_section + 50] ^= 1
    (folder / "damaged.clg").write_bytes(damaged)

    details = {
        "descriptions": (MARKUP_NAME, *[""] * 18, "height"),
        "scales": (*[1] * 19, 0.5),
        "offsets": (*[0] * 19, -100),
        "units": (*[""] * 19, "m"),
    }
    geotiff(folder / "scene.tif", scene_samples(), nodata=-9999, **details)
    raster = collage.encode_raster(folder / "scene.tif", max_error=0)
    (folder / f"{MARKUP_NAME}.clg").write_bytes(raster)
    return folder


@pytest.fixture(scope="package")
def wide(folder):
    """The address of a viewer that compares wide.clg with its original."""
    with viewing(folder, "wide.clg", "--compare", "wide.png") as address:
        yield address


@pytest.fixture(scope="package")
def raster(folder):
    """The address of a viewer of `scene_samples`."""
    with viewing(folder, f"{MARKUP_NAME}.clg") as address:
        yield address


@pytest.fixture(scope="package")
def fractal(folder):
    """The address of a viewer that shows a photo in Adobe RGB as a fractal."""
    with viewing(folder, "my  photo.png") as address:
        yield address
