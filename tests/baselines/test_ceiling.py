"""The ceiling from principal components."""

import numpy as np
import pytest
from skimage.util import view_as_blocks

from collage.baselines.ceiling import best_reconstructions


@pytest.mark.parametrize("components", [0, 3])
def test_its_error_is_that_of_the_singular_values_left_out(photo, components):
    pixels = np.asarray(photo, float)
    expected = 0
    for channel in range(3):
        ranges = view_as_blocks(pixels[..., channel], (10, 10)).reshape(-1, 100)
        details = ranges - ranges.mean(1, keepdims=True)
        expected += np.square(np.linalg.svd(details, compute_uv=False)[components:]).sum()

    (rebuilt,) = best_reconstructions([photo], 10, components)
    assert np.square(pixels - np.asarray(rebuilt)).sum() == pytest.approx(expected, rel=0.01)


def test_all_components_restore_an_image_of_any_size(photo):
    (rebuilt,) = best_reconstructions([photo], 4, 15)
    assert np.array_equal(rebuilt, photo)
