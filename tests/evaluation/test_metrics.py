"""The quality metrics."""

import numpy as np
import pytest
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio

from collage.evaluation import metrics


@pytest.fixture
def grey(photo):
    return Image.new("RGB", photo.size, (128, 128, 128))


def test_psnr_agrees_with_scikit_image(photo, grey):
    expected = peak_signal_noise_ratio(np.asarray(photo), np.asarray(grey))
    assert metrics.psnr(photo, grey) == pytest.approx(expected)


def test_the_wrapped_psnr_overrates_a_flat_image(photo, grey):
    assert metrics.psnr(photo, grey) < 15
    assert metrics.wrapped_psnr(photo, grey) > 27


def test_ssim_is_one_for_a_copy_and_low_for_a_flat_image(photo, grey):
    assert metrics.ssim(photo, photo) == 1
    assert metrics.ssim(photo, grey) < 0.5
