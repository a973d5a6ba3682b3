"""The quality of a decoded image.

Each metric takes two images of the same size, and compares them as 8-bit RGB. The pipeline
measures and tabulates every entry of `QUALITY_METRICS`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from einops import reduce
from PIL import Image
from scipy.ndimage import gaussian_filter
from skimage.metrics import structural_similarity

from collage.evaluation.rate_distortion import PEAK, bpp, decibels, psnr, rgb
from collage.support.errors import CollageError

__all__ = ["QUALITY_METRICS", "Metric", "bpp", "ms_ssim", "psnr", "ssim", "wrapped_psnr"]

# The constants of MS-SSIM, from Wang, Simoncelli and Bovik (2003).
SCALE_WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)  # from fine to coarse
WINDOW_SIGMA = 1.5
WINDOW_RADIUS = 5
LUMINANCE_STABILISER = (0.01 * PEAK) ** 2
CONTRAST_STABILISER = (0.03 * PEAK) ** 2


def wrapped_psnr(original: Image.Image, decoded: Image.Image) -> float:
    """Return the PSNR that uint8 arithmetic gives, in which each squared error wraps modulo 256.

    This overstates the quality. Use it only to compare with the paper's table.
    """
    # Both the difference and its square stay uint8, on purpose.
    wrapped_errors = rgb(original) - rgb(decoded)
    return decibels(np.square(wrapped_errors).mean())


def ssim(original: Image.Image, decoded: Image.Image) -> float:
    """Return the structural similarity with scikit-image's 7×7 window, averaged over R, G and B."""
    similarity = structural_similarity(
        _float_planes(original), _float_planes(decoded), channel_axis=0, data_range=PEAK
    )
    return float(similarity)


def ms_ssim(original: Image.Image, decoded: Image.Image) -> float:
    """Return the multi-scale structural similarity, averaged over R, G and B.

    All five scales need 176 px on each side. A smaller image is scored on the scales that it has,
    with their weights scaled up to the same sum.

    Raises:
        CollageError: If the images are smaller than the window of 11 px.
    """
    window = 2 * WINDOW_RADIUS + 1
    side = min(original.size)
    if side < window:
        raise CollageError(f"MS-SSIM needs at least {window} px on each side, not {side}")
    # Each scale halves the side, and the window must still fit: 1 + ⌊log₂(side / window)⌋ scales.
    scales_that_fit = (side // window).bit_length()
    scale_count = min(scales_that_fit, len(SCALE_WEIGHTS))
    weights = np.array(SCALE_WEIGHTS[:scale_count])
    weights *= sum(SCALE_WEIGHTS) / weights.sum()

    first = _float_planes(original)
    second = _float_planes(decoded)
    terms = []
    for scale in range(scale_count):
        luminance, structure = _similarity_maps(first, second)
        is_coarsest = scale == scale_count - 1
        similarity = luminance * structure if is_coarsest else structure
        terms.append(similarity.mean((1, 2), dtype=np.float64).clip(min=0))
        first = _halve(first)
        second = _halve(second)
    by_channel = np.prod(np.array(terms) ** weights[:, None], axis=0)
    return float(by_channel.mean())


def _similarity_maps(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return SSIM's two factors: that of the luminance, and that of contrast and structure."""
    first_mean = _local_mean(first)
    second_mean = _local_mean(second)
    mean_product = first_mean * second_mean
    squared_means = first_mean**2 + second_mean**2
    covariance = _local_mean(first * second) - mean_product
    variances = _local_mean(first**2 + second**2) - squared_means

    luminance = (2 * mean_product + LUMINANCE_STABILISER) / (squared_means + LUMINANCE_STABILISER)
    structure = (2 * covariance + CONTRAST_STABILISER) / (variances + CONTRAST_STABILISER)
    return luminance, structure


def _local_mean(planes: np.ndarray) -> np.ndarray:
    """Blur with the Gaussian window, wherever it lies wholly inside the image."""
    blurred = gaussian_filter(planes, WINDOW_SIGMA, radius=WINDOW_RADIUS, axes=(1, 2))
    inside = slice(WINDOW_RADIUS, -WINDOW_RADIUS)
    return blurred[:, inside, inside]


def _halve(planes: np.ndarray) -> np.ndarray:
    _, height, width = planes.shape
    even = planes[:, : height // 2 * 2, : width // 2 * 2]
    return reduce(even, "channel (y 2) (x 2) -> channel y x", "mean")


def _float_planes(image: Image.Image) -> np.ndarray:
    return np.moveaxis(rgb(image), 2, 0).astype(np.float32, order="C")


class Metric(NamedTuple):
    """A measure of quality, and how tables show it.

    Attributes:
        label: The title of its column.
        measure: Given the original and the decoded image, returns the score.
        decimals: The decimal places in a table.
    """

    label: str
    measure: Callable[[Image.Image, Image.Image], float]
    decimals: int = 3


QUALITY_METRICS = {
    "psnr": Metric("PSNR", psnr, decimals=2),
    "ssim": Metric("SSIM", ssim),
    "ms_ssim": Metric("MS-SSIM", ms_ssim),
}
