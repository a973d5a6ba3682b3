import pytest
import skimage.data
from PIL import Image

import collage
from collage.codec.format import container
from tests.helpers.formats import geotiff, terrain
from tests.helpers.viewer import MARKUP_NAME, viewing


@pytest.fixture(scope="package")
def folder(tmp_path_factory):
    """A folder of files to view."""
    folder = tmp_path_factory.mktemp("viewed")
    Image.fromarray(skimage.data.coffee()).resize((1300, 700)).save(folder / "wide.png")
    Image.fromarray(skimage.data.astronaut()).resize((200, 160)).save(folder / "my photo.png")
    data = collage.encode(collage.read_image(folder / "wide.png"))
    (folder / "wide.clg").write_bytes(data)

    damaged = bytearray(data)
    second_section = data.index(container.ClgFile(data).payload(1))
    damaged[second_section + 50] ^= 1
    (folder / "damaged.clg").write_bytes(damaged)

    geotiff(folder / "scene.tif", terrain(5, 300, 400), descriptions=(MARKUP_NAME, "", "", "", ""))
    raster = collage.encode_raster(folder / "scene.tif", max_error=0)
    (folder / f"{MARKUP_NAME}.clg").write_bytes(raster)
    return folder


@pytest.fixture(scope="package")
def wide(folder):
    """The address of a viewer that compares wide.clg with its original."""
    with viewing(folder, "wide.clg", "--compare", "wide.png") as address:
        yield address
