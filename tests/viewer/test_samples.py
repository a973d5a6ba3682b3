"""The text for a pixel's values."""

import numpy as np
import pytest

from collage.arrays.extent import Box
from collage.images.layout import Band, Layout
from collage.images.raster import Block
from collage.viewer.samples import describe_pixel


@pytest.mark.parametrize(
    ("band", "sample", "is_valid", "expected"),
    [
        (Band(colour="red"), np.uint8(7), True, ("red", "7")),
        (Band(), np.uint64(2**64 - 1), True, ("Band 1", "18446744073709551615")),
        (Band("depth", unit="m"), np.float32(0.1), True, ("depth", "0.1 m")),
        (Band(scale=1e-4, offset=-0.1), np.uint16(1234), True, ("Band 1", "0.0234 (stored 1234)")),
        (Band(class_names=("sea", "land")), np.uint8(1), True, ("Band 1", "land (stored 1)")),
        (Band(class_names=("sea", "land")), np.uint8(2), True, ("Band 1", "2")),
        (Band(), np.float32(-9999), True, ("Band 1", "no data")),
        (Band(), np.float32("nan"), True, ("Band 1", "no data")),
        (Band(), np.uint8(7), False, ("Band 1", "no data")),
    ],
)
def test_a_value_is_given_in_its_own_terms(band, sample, is_valid, expected):
    layout = Layout(1, 1, sample.dtype.name, (band,), nodata=-9999.0)
    pixel = Block(Box(0, 0, 1, 1), np.full((1, 1, 1), sample), np.array([[is_valid]]))
    assert describe_pixel(layout, pixel) == [expected]
