"""A quick guess at whether samples are smaller exact than lossy, as text and diagrams often are.

It needs only NumPy, so that coding a photo does not wait for the exact coder to load.
"""

import numpy as np

_MIN_BYTES = 256  # below which nothing is worth a second try
_BITS_PER_PATTERN = 4.0
_SHARE_OF_RESIDUAL_BITS = 0.85
_RESIDUAL_ROWS = 32
_SAMPLING_FACTOR = 16  # one pattern in so many is counted
_HASH_MULTIPLIER = np.uint32(0x9E3779B1)  # a prime near 2³² over the golden ratio


def least_exact_size(samples: np.ndarray, enough: float) -> float:
    """Return a number of bytes that the exact coder rarely gets below.

    Args:
        samples: A section of any type, of shape (band, height, width).
        enough: The search stops early if the result is sure to be at least this.
    """
    _, height, width = samples.shape
    if min(height, width) < 2:
        return _MIN_BYTES
    # The middle third is quicker to search, and may already have enough patterns.
    middle_rows = samples[:, height // 3 : 2 * height // 3 + 1]
    bits = _BITS_PER_PATTERN * _count_patterns(middle_rows)
    if bits < 8 * enough:
        bits = _BITS_PER_PATTERN * _count_patterns(samples)
    if samples.dtype.kind != "f":
        bits = min(bits, _SHARE_OF_RESIDUAL_BITS * _residual_bits(samples))
    return max(bits / 8, _MIN_BYTES)


def _count_patterns(samples: np.ndarray) -> int:
    """Estimate how many different blocks of 2×2 pixels there are. Only new ones cost much.

    Each block is hashed to 32 bits. Sorting all hashes would be slow, so the different ones are
    counted in a small part of their range, and that count is scaled up.
    """
    pixel_hashes = np.zeros(samples.shape[1:], np.uint32)
    for band in samples:
        words = band.view(f"u{band.itemsize}")
        if band.itemsize == 8:
            words = words ^ (words >> 32)  # so that the upper half counts too
        pixel_hashes += words
        pixel_hashes *= _HASH_MULTIPLIER
    pixel_hashes ^= pixel_hashes >> 15

    # Combine the hashes of two pixels side by side, and then those of two such pairs.
    pair_hashes = pixel_hashes[:, 1:] * _HASH_MULTIPLIER + pixel_hashes[:, :-1]
    upper = pair_hashes[:-1]
    lower = pair_hashes[1:]
    block_hashes = (lower ^ (lower >> 13)) * _HASH_MULTIPLIER + upper

    sample = np.sort(block_hashes[block_hashes < 2**32 // _SAMPLING_FACTOR])
    different = int(np.count_nonzero(sample[1:] != sample[:-1]))
    return _SAMPLING_FACTOR * different


def _residual_bits(samples: np.ndarray) -> float:
    """Estimate, from a few rows, the bits of what the predictor left + above − above left misses.

    Smooth samples have few. A band may also be predicted from the band before it.
    """
    _, height, _ = samples.shape
    rows = np.arange(1, height, height // _RESIDUAL_ROWS + 1)
    bits = 0.0
    previous_residuals = np.zeros(())
    for band in samples:
        residuals = np.diff(band[rows].astype(float) - band[rows - 1], axis=1)
        bits_alone = _mean_bits(residuals)
        bits_after_previous = _mean_bits(residuals - previous_residuals)
        bits += min(bits_alone, bits_after_previous) * band.size
        previous_residuals = residuals
    return bits


def _mean_bits(residuals: np.ndarray) -> float:
    """Return the mean length of the residuals in binary, with a sign unless they are zero."""
    _, lengths = np.frexp(2 * residuals)
    return int(lengths.sum()) / lengths.size
