"""Made-up digits, and MNIST's file format."""

import gzip
import struct

import numpy as np


def write_idx(path, digits):
    data = struct.pack(">4I", 0x803, *digits.shape) + digits.tobytes()
    path.write_bytes(gzip.compress(data) if path.suffix == ".gz" else data)


def fake_digits(count, seed=0):
    """Soft rings, which stand in for digits."""
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[:28, :28]
    rings = [
        np.hypot(y - a, x - b) - r for a, b, r in rng.uniform((11, 11, 4), (17, 17, 8), (count, 3))
    ]
    return (255 * np.exp(-np.square(rings) / 3)).astype(np.uint8)
