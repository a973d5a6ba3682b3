"""The two axes of a rate-distortion plot: bits per pixel, and PSNR.

They are kept out of `metrics.py` because training stages import them, and DVC reruns a stage when
its code changes. This way, adding a metric retrains nothing.
"""

import numpy as np
from PIL import Image

PEAK = 255
MIN_SQUARED_ERROR = 1e-10  # keeps the PSNR of identical images finite


def bpp(data: bytes, image: Image.Image) -> float:
    """Return the bits per pixel: 8 × bytes / pixels.

    The paper divides by the number of colour samples instead, so its figures are a third of these.
    """
    return 8 * len(data) / (image.width * image.height)


def psnr(original: Image.Image, decoded: Image.Image) -> float:
    """Return the peak signal-to-noise ratio in dB, of two images of the same size as 8-bit RGB."""
    errors = rgb(original).astype(np.int32) - rgb(decoded)
    return decibels(np.square(errors).mean())


def rgb(image: Image.Image) -> np.ndarray:
    """Return an image's pixels: shape (height, width, 3), uint8."""
    return np.asarray(image.convert("RGB"))


def decibels(mean_squared_error: float) -> float:
    """Convert the mean squared error of 8-bit samples to a PSNR."""
    return float(10 * np.log10(PEAK**2 / max(mean_squared_error, MIN_SQUARED_ERROR)))
