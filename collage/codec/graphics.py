"""A quick guess at whether samples are smaller exact than lossy, as text and diagrams often are.

It needs only NumPy, so that coding a photo does not wait for the exact coder to load.
"""

import numpy as np

_MIN_BYTES = 256  # below which nothing is worth a second try
_BITS_PER_PATTERN = 4.0
_SHARE_OF_RESIDUAL_BITS = 0.85
_RESIDUAL_ROWS = 32
_KEPT_PATTERNS = 16  # one in so many is counted
_MULTIPLIER = np.uint32(0x9E3779B1)


def least_exact_size(samples: np.ndarray, enough: float) -> float:
    """Return a number of bytes that the exact coder rarely gets below.

    Args:
        samples: A section of any type, of shape (band, height, width).
        enough: The search stops early if the result is sure to be at least this.
    """
    _, height, width = samples.shape
    if min(height, width) < 2:
        return _MIN_BYTES
    middle_rows = samples[:, height // 3 : 2 * height // 3 + 1]
    bits = _BITS_PER_PATTERN * _count_patterns(middle_rows)
    if bits < 8 * enough:
        bits = _BITS_PER_PATTERN * _count_patterns(samples)
    if samples.dtype.kind != "f":
        bits = min(bits, _SHARE_OF_RESIDUAL_BITS * _residual_bits(samples))
    return max(bits / 8, _MIN_BYTES)


def _count_patterns(samples: np.ndarray) -> int:
    """Estimate how many different blocks of 2×2 pixels there are. Only new ones cost much."""
    pixels = np.zeros(samples.shape[1:], np.uint32)
    for band in samples:
        words = band.view(f"u{band.itemsize}")
        pixels += words ^ (words >> 32) if band.itemsize == 8 else words
        pixels *= _MULTIPLIER
    pixels ^= pixels >> 15
    pairs = pixels[:, 1:] * _MULTIPLIER + pixels[:, :-1]
    blocks = (pairs[1:] ^ (pairs[1:] >> 13)) * _MULTIPLIER + pairs[:-1]
    kept = np.sort(blocks[blocks < 2**32 // _KEPT_PATTERNS])
    return _KEPT_PATTERNS * int(np.count_nonzero(kept[1:] != kept[:-1]))


def _residual_bits(samples: np.ndarray) -> float:
    """Estimate the bits of what a plain predictor misses. Smooth samples have few."""
    rows = np.arange(1, samples.shape[1], samples.shape[1] // _RESIDUAL_ROWS + 1)
    bits = 0.0
    before = np.zeros(())
    for band in samples:
        residuals = np.diff(band[rows].astype(float) - band[rows - 1], axis=1)
        bits += min(_mean_bits(residuals), _mean_bits(residuals - before)) * band.size
        before = residuals
    return bits


def _mean_bits(residuals: np.ndarray) -> float:
    """Return the mean length of the residuals in binary, with a sign unless they are zero."""
    _, lengths = np.frexp(2 * residuals)
    return int(lengths.sum()) / lengths.size
