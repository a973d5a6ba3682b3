"""The raw thumbnail."""

import numpy as np
import pytest
from PIL import Image

from collage.baselines.thumbnail import RawThumbnail


def test_it_stores_the_means_of_blocks_and_enlarges_them(photo):
    image = photo.crop((0, 0, 144, 104))
    method = RawThumbnail(bpp=24 / 8**2)
    data = method.encode(image)
    assert len(data) == 16 + 18 * 13 * 3

    expected = image.reduce(8).resize(image.size, Image.Resampling.BICUBIC)
    difference = np.asarray(method.decode(data), int) - np.asarray(expected)
    assert np.abs(difference).max() <= 2


@pytest.mark.parametrize("bpp", [1e-6, 100])
def test_any_rate_decodes_to_the_original_size(photo, bpp):
    method = RawThumbnail(bpp)
    assert method.decode(method.encode(photo)).size == photo.size
