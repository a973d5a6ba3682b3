"""The number formats that make the context model give the same result on every machine.

If the decoder's context model differs from the encoder's by one bit, all later symbols are misread.
So every activation lies on a grid, every weight is rounded, and no sum can need more than float32's
24 bits. The order of summation then makes no difference.
"""

import numpy as np

EXACT_RANGE = 2**24  # float32 holds every integer below this

# "The grid" is the multiples of 1/UNIT. Activations lie on it, within ±LIMIT.
UNIT = 64
LIMIT = 16.0
MAX_MEAN = 128.0  # a predicted mean may be larger than other activations
MAX_WEIGHT_SHIFT = 16  # the weights of layers on the grid have at most 16 fractional bits
PATCH_GRID = 2**18  # stored patches are multiples of its inverse, so synthesis is exact in float64

# Activations that are stored as bytes are multiples of 1/SIGNED_UNIT or of 1/UNSIGNED_UNIT.
SIGNED_UNIT = 8
UNSIGNED_UNIT = 16
INDEX_GAIN = 8  # from the context model's output to the index of a table

# Limits for layers on bytes. With 7-bit weights, a sum of two products fits the 16 bits that some
# processors give it.
MAX_WEIGHT = 63
MAX_BIAS = 2**22
MIN_WEIGHT_PEAK = 2**-20  # keeps the scale of a row of zeros above zero

# Companding is a piecewise linear stand-in for a signed logarithm. Each (knee, slope) adds that
# slope between −knee and knee.
KNEES = ((2, 1 / 2), (12, 3 / 16), (80, 1 / 16))
_LAST_KNEE = max(knee for knee, _ in KNEES)
_MAGNITUDES = np.arange(_LAST_KNEE + 1)
# The companded value of each magnitude up to the last knee, beyond which it is constant.
COMPANDED = np.sum([slope * np.minimum(_MAGNITUDES, knee) for knee, slope in KNEES], axis=0)


def snap_to_grid(values: np.ndarray) -> np.ndarray:
    """Round to the nearest multiples of 1/UNIT, as float32."""
    return (np.rint(values * UNIT) / UNIT).astype(np.float32, copy=False)
