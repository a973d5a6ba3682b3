"""Samples of any type as unsigned whole numbers in the same order, and back. Every bit is kept."""

import numpy as np

from collage.codec.causal.plan import DamagedError, Plan


def as_words(samples: np.ndarray) -> np.ndarray:
    """Return the bits of the samples as little-endian unsigned integers."""
    little_endian = samples.astype(samples.dtype.newbyteorder("<"), copy=False)
    return little_endian.view(f"<u{samples.itemsize}")


def to_numbers(samples: np.ndarray, plan: Plan) -> np.ndarray:
    """Map samples to unsigned integers of the same size, keeping their order.

    For floats, this also sets `plan.zeros` and `plan.unused`, which `to_samples` needs.
    """
    words = as_words(samples)
    sign = _sign_bit(words.dtype)
    if samples.dtype.kind == "i":
        return words ^ sign
    if samples.dtype.kind != "f":
        return words

    # A float's bits grow with its magnitude. Those that no sample needs are taken out.
    magnitudes = words & ~sign
    used_bits = int(np.bitwise_or.reduce(magnitudes, axis=None))
    if used_bits:
        lowest_used_bit = used_bits & -used_bits
        plan.zeros = lowest_used_bit.bit_length() - 1
        magnitudes >>= plan.zeros
        plan.unused = int(magnitudes[magnitudes > 0].min()) - 1
        magnitudes[magnitudes > 0] -= plan.unused
    # Negative floats count down from the middle of the range, and positive ones count up.
    return np.where(words & sign, sign - 1 - magnitudes, sign + magnitudes)


def to_samples(numbers: np.ndarray, plan: Plan, dtype: np.dtype) -> np.ndarray:
    """Undo `to_numbers`."""
    words = numbers.astype(f"u{dtype.itemsize}")
    sign = _sign_bit(words.dtype)
    if dtype.kind == "i":
        words ^= sign
    elif dtype.kind == "f":
        if plan.unused >= int(sign) or plan.zeros >= 8 * dtype.itemsize:
            raise DamagedError
        is_negative = words < sign
        words = np.where(is_negative, sign - 1 - words, words - sign)
        words[words > 0] += plan.unused
        words <<= plan.zeros
        words[is_negative] |= sign
    return words.view(dtype.newbyteorder("="))


def _sign_bit(words: np.dtype) -> np.unsignedinteger:
    return words.type(1 << (8 * words.itemsize - 1))
