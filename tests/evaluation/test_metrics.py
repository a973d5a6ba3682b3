"""The quality metrics."""

import numpy as np
import pytest
import pytorch_msssim
import skimage.data
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio

from collage.arrays.tensors import to_tensor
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


@pytest.mark.parametrize("reduction", [2, 16])
def test_ms_ssim_agrees_with_pytorch_msssim(reduction):
    original = Image.fromarray(skimage.data.astronaut()[:256, 64:384])
    blurred = original.reduce(reduction).resize(original.size)
    expected = pytorch_msssim.ms_ssim(to_tensor(original), to_tensor(blurred), data_range=1)
    assert metrics.ms_ssim(original, blurred) == pytest.approx(expected.item(), abs=1e-4)


@pytest.mark.parametrize("side", [11, 21, 22, 87, 110])
def test_ms_ssim_takes_images_that_are_too_small_for_five_scales(photo, grey, side):
    box = (0, 0, side, side)
    assert metrics.ms_ssim(photo.crop(box), photo.crop(box)) == pytest.approx(1)
    assert metrics.ms_ssim(photo.crop(box), grey.crop(box)) < 0.9
