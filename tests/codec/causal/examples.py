"""Small arrays that between them use every part of the causal coder.

They are made with whole numbers alone, so they are the same on every machine.
"""

import numpy as np


def noise(shape, top, seed=0):
    """Return integers below `top`, from a hash of their positions."""
    hashed = np.arange(np.prod(shape), dtype=np.uint64).reshape(shape) + np.uint64(seed << 20)
    for _ in range(3):
        hashed = (hashed ^ hashed >> 29) * np.uint64(0xBF58476D1CE4E5B9)
    return (hashed >> 16).astype(np.int64) % top


def scene(bands, height, width):
    """Return related bands of hills with a little noise."""
    hills = (noise((height, width), 9) - 4).cumsum(0).cumsum(1)
    hills -= hills.min()
    return np.stack([hills * (2 + band) + noise(hills.shape, 6, band) for band in range(bands)])


def text(height, width):
    """Return two bands of a few glyphs, which recur, above a blank margin."""
    glyphs = np.pad(noise((5, 4, 3), 4) * 80, ((0, 0), (1, 1), (1, 0)))
    page = np.block(
        [[glyphs[index] for index in line] for line in noise((height // 8, width // 4), 5)]
    )
    page = np.pad(page, ((0, height - len(page)), (0, 0)))
    return np.stack([page, 250 - page // 2]).astype(np.uint8)


def _with_gaps():
    samples = (scene(2, 12, 20) - 300).astype(np.float32) / 4
    samples[:, 3:7, 5:11] = np.nan
    return samples


def _reprojected():
    rows, columns = np.indices((30, 40))
    source = scene(2, 30, 40) * 3 + noise((2, 30, 40), 50)
    return source[:, (20 * rows + columns) // 41, (20 * columns - rows + 30) // 41].astype(
        np.uint16
    )


def _two_resolutions():
    fine = scene(3, 18, 18)
    coarse = fine[2, ::2, ::3].repeat(2, axis=0).repeat(3, axis=1)
    return np.stack([fine[0], coarse, coarse, np.full_like(coarse, -5), fine[1]]).astype(np.int16)


def _spiked():
    samples = scene(1, 10, 40)
    samples[0, ::3, ::7] += noise((4, 6), 2**31)
    return samples.astype(np.uint32)


EXAMPLES = {
    "scene": scene(5, 9, 70).astype(np.uint16),
    "text": text(32, 48),
    "classes": (scene(1, 24, 40) // 150 % 5).astype(np.uint8),
    "gaps": _with_gaps(),
    "reprojected": _reprojected(),
    "two resolutions": _two_resolutions(),
    "stretched": (scene(1, 20, 20) // 12 * 37 // 10).astype(np.uint16),
    "spiked": _spiked(),
    "wide": scene(2, 8, 12) * 2**34 + noise((2, 8, 12), 2**20) - 2**45,
    "wide steps": (noise((1, 12, 12), 9) ** 3 * 2**50).astype(np.uint64),
    "column": scene(1, 60, 1).astype(np.int32),
}
