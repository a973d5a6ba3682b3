"""The rate of a compressed file, and the quality of the decoded image.

The quality metrics take two images of the same size, and compare them as 8-bit RGB.
"""

import numpy as np
from PIL import Image
from skimage.metrics import structural_similarity

PEAK = 255
MIN_SQUARED_ERROR = 1e-10  # keeps the PSNR of identical images finite


def bpp(data: bytes, image: Image.Image) -> float:
    """Return the bits per pixel: 8 × bytes / pixels.

    The paper divides by the number of colour samples instead, so its figures are a third of these.
    """
    return 8 * len(data) / (image.width * image.height)


def psnr(original: Image.Image, decoded: Image.Image) -> float:
    """Return the peak signal-to-noise ratio in dB."""
    errors = _rgb(original).astype(np.int32) - _rgb(decoded)
    return _decibels(np.square(errors).mean())


def wrapped_psnr(original: Image.Image, decoded: Image.Image) -> float:
    """Return the PSNR that uint8 arithmetic gives, in which each squared error wraps modulo 256.

    This overstates the quality. Use it only to compare with the paper's table.
    """
    wrapped_errors = _rgb(original) - _rgb(decoded)
    return _decibels(np.square(wrapped_errors).mean())


def ssim(original: Image.Image, decoded: Image.Image) -> float:
    """Return the structural similarity with scikit-image's 7×7 window, averaged over R, G and B."""
    similarity = structural_similarity(
        _float_planes(original), _float_planes(decoded), channel_axis=0, data_range=PEAK
    )
    return float(similarity)


def _rgb(image: Image.Image) -> np.ndarray:
    return np.asarray(image.convert("RGB"))


def _float_planes(image: Image.Image) -> np.ndarray:
    return np.moveaxis(_rgb(image), 2, 0).astype(np.float32, order="C")


def _decibels(mean_squared_error: float) -> float:
    return float(10 * np.log10(PEAK**2 / max(mean_squared_error, MIN_SQUARED_ERROR)))
