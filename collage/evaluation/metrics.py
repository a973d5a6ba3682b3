"""How far a decoded image is from its original, and how large its file is."""

import numpy as np
from PIL import Image
from skimage.metrics import structural_similarity


def _rgb(image: Image.Image) -> np.ndarray:
    return np.asarray(image.convert("RGB"))


def _decibels(mean_squared_error: float) -> float:
    return float(10 * np.log10(255**2 / max(mean_squared_error, 1e-10)))


def bpp(data: bytes, image: Image.Image) -> float:
    """8 × bytes / pixels. The paper divides by colour samples instead, so its figures are a third of these."""
    return 8 * len(data) / (image.width * image.height)


def psnr(original: Image.Image, decoded: Image.Image) -> float:
    """Over 8-bit RGB, in dB."""
    return _decibels(np.square(_rgb(original).astype(np.int32) - _rgb(decoded)).mean())


def wrapped_psnr(original: Image.Image, decoded: Image.Image) -> float:
    """PSNR with each squared error taken modulo 256, as uint8 arithmetic gives it. Only to compare with the paper."""
    return _decibels(np.square(_rgb(original) - _rgb(decoded)).mean())


def ssim(original: Image.Image, decoded: Image.Image) -> float:
    """The mean over R, G and B, with scikit-image's 7×7 window."""
    planes = [
        np.moveaxis(_rgb(image), 2, 0).astype(np.float32, order="C")
        for image in (original, decoded)
    ]
    return float(structural_similarity(planes[0], planes[1], channel_axis=0, data_range=255))
