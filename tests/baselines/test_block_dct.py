"""The paper's block-DCT."""

import numpy as np
import pytest
import scipy.fft
from PIL import Image

from collage.baselines.block_dct import HEADER, BlockDct


def test_it_equals_a_dct_that_keeps_only_the_dc_coefficient(photo):
    image = photo.crop((0, 0, 48, 32))
    blocks = np.asarray(image, float).reshape(2, 16, 3, 16, 3)  # row, y, column, x, channel
    spectrum = scipy.fft.dctn(blocks, axes=(1, 3), norm="ortho")
    method = BlockDct(16)

    data = method.encode(image)
    coefficients = np.frombuffer(data[HEADER.size :], "<f4")
    np.testing.assert_allclose(coefficients, spectrum[:, 0, :, 0].ravel())

    spectrum[:, 1:] = 0
    spectrum[:, :, :, 1:] = 0
    expected = scipy.fft.idctn(spectrum, axes=(1, 3), norm="ortho").reshape(32, 48, 3)
    np.testing.assert_allclose(method.decode(data), expected, atol=0.5001)


@pytest.mark.parametrize("size", [(1, 1), (17, 50)])
def test_a_flat_image_of_any_size_is_decoded_exactly(size):
    image = Image.new("RGB", size, (10, 200, 90))
    method = BlockDct(8)
    assert method.decode(method.encode(image)).tobytes() == image.tobytes()
