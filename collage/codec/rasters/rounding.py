"""Rounding a band within a bound, so that the exact coder has fewer values to tell apart.

The result is stored without loss, so a decoder needs to know nothing of this. Each function only
proposes values. Its caller keeps the original of any sample whose bound they would break.
"""

import math

import numpy as np

# A relative bound is tightened by this factor, so that it holds however a user computes it.
RELATIVE_MARGIN = 1 - 2**-10

_STEP_BITS = 8  # with so few, a step's multiples are exact in float32 and evenly spaced
_SPARE_BITS = 6  # that a value has beyond what a relative bound needs
_FEW_VALUES = 256
_SAMPLES_PER_GROUP = 16  # with fewer, a table of the groups' values costs too much
_MAX_WHOLE_GROUPS = 2**16


def round_to_step(values: np.ndarray, step: float, are_whole: bool) -> np.ndarray:
    """Return float64 multiples of a step, or of a slightly smaller one, within the values' range.

    Args:
        values: A flat array of finite samples.
        step: At most twice the bound, or for whole numbers that plus one.
        are_whole: Whether the samples and the step are whole numbers.
    """
    if not are_whole:
        step = _keep_bits(step, _STEP_BITS)
    exact = values.astype(float)
    rounded = np.clip(np.rint(exact / step) * step, exact.min(), exact.max())
    return rounded + 0.0  # which turns -0 into 0


def round_relatively(values: np.ndarray, share: float) -> np.ndarray:
    """Return float64 values that are off by at most a share of their magnitude. Zeros stay.

    Args:
        values: A flat array of finite samples.
        share: Between 0 and 1.
    """
    share *= RELATIVE_MARGIN**2
    are_whole = values.dtype.kind != "f"
    most_groups = max(len(values) // _SAMPLES_PER_GROUP, _FEW_VALUES)
    if are_whole:
        most_groups = _MAX_WHOLE_GROUPS
    rounded = values.astype(float)
    for sign in (1, -1):
        chosen = sign * rounded > 0
        magnitudes = sign * rounded[chosen]
        grouped = _group(magnitudes, share, are_whole, most_groups)
        rounded[chosen] = sign * (_shorten(magnitudes, share) if grouped is None else grouped)
    return rounded


def merges_nothing(values: np.ndarray, rounded: np.ndarray) -> bool:
    """Return whether a band has few distinct values, such as classes, and rounding merges none.

    Rounding would then change the values without making them any cheaper to code.
    """
    # A subsample rules out most bands, and spares sorting all of their values.
    stride = len(values) // (16 * _FEW_VALUES) + 1
    if len(np.unique(values[::stride])) > _FEW_VALUES:
        return False
    count = len(np.unique(values))
    are_few = count <= min(_FEW_VALUES, len(values) // 4)
    return are_few and count == len(np.unique(rounded))


def _group(magnitudes: np.ndarray, share: float, are_whole: bool, most: int) -> np.ndarray | None:
    """Greedily group magnitudes that one value can replace within the relative bound `share`.

    Each group starts at the smallest magnitude that is left, and takes as many as it can.

    Returns:
        The value for each magnitude, or None if that takes more than `most` groups.
    """
    ordered = np.sort(magnitudes)
    bits = _bits_for(share) + _SPARE_BITS
    firsts: list[float] = []
    values = []
    start = 0
    while start < len(ordered):
        if len(firsts) == most:
            return None
        first = float(ordered[start])
        highest = min(first * (1 + share), float(ordered[-1]))
        value = math.floor(highest) if are_whole else _keep_bits(highest, bits)
        firsts.append(first)
        values.append(value)
        largest_served = value / (1 - share)
        stop = int(ordered.searchsorted(largest_served, "right"))
        start = max(stop, start + 1)
    groups = np.searchsorted(firsts, magnitudes, "right") - 1
    return np.array(values, float)[groups]


def _shorten(magnitudes: np.ndarray, share: float) -> np.ndarray:
    """Round to as few significant bits as the share allows, and not beyond the largest."""
    bits = _bits_for(share)
    fractions, exponents = np.frexp(magnitudes)
    rounded = np.ldexp(np.rint(np.ldexp(fractions, bits)), exponents - bits)
    return np.minimum(rounded, magnitudes.max())


def _bits_for(share: float) -> int:
    """Return the least number of bits b for which 2 ** -b is within the share."""
    _, exponent = math.frexp(share)
    return min(1 - exponent, 53)


def _keep_bits(value: float, bits: int) -> float:
    """Round a positive number down to so many significant bits."""
    fraction, exponent = math.frexp(value)
    return math.ldexp(math.floor(math.ldexp(fraction, bits)), exponent - bits)
