"""Judging what a band holds from its samples.

The arrays have the shape (..., height, width), and are usually a few patches of the band. `valid`
has the same shape, and says which samples are data.
"""

import numpy as np

MAX_CLASSES = 64
# The `usual_range` of a typical 8-bit picture covers this share of the way from black to white.
USUAL_SHARE = 0.75

_MIN_FILL_SHARE = 0.02


def alpha_looks_like_data(alpha: np.ndarray) -> bool:
    """Return whether a band that is labelled alpha holds imagery, as NAIP's infrared does.

    True transparency is mostly opaque, or a smooth ramp. Imagery has texture, but unlike white
    noise its neighbouring samples are related.
    """
    values = np.nan_to_num(alpha.astype(np.float64))
    left = values[..., :-2]
    middle = values[..., 1:-1]
    right = values[..., 2:]
    translucent = (left != 0) & (middle != 0) & (right != 0) & (middle < values.max(initial=0))
    if translucent.sum() < max(np.count_nonzero(middle) / 2, 16):
        return False

    curvatures = np.abs(left - 2 * middle + right)[translucent]
    slopes = (right - middle)[translucent]
    spread = middle[translucent].std()
    rounding_noise = 0.01 * spread if alpha.dtype.kind == "f" else 1
    has_texture = np.mean(curvatures > rounding_noise) > 0.2
    is_ramp = curvatures.mean() <= 0.4 * np.abs(slopes).mean()
    is_white_noise = slopes.std() >= 1.2 * spread
    return bool(has_texture and not is_ramp and not is_white_noise)


def is_class_map(samples: np.ndarray, valid: np.ndarray) -> bool:
    """Return whether the numbers look like labels: a few whole values, in patches."""
    values = np.unique(samples[valid])
    if len(values) > 4 * MAX_CLASSES or (values % 1 != 0).any():
        return False
    # For each pair of neighbours in a row: how far apart their values are in the sorted `values`.
    valid_pairs = valid[..., 1:] & valid[..., :-1]
    ranks = values.searchsorted(samples)
    changes = np.abs(np.diff(ranks, axis=-1))[valid_pairs]
    if len(values) <= 8 or not changes.any():
        return True

    # With more values than that, neighbours also have to be equal most of the time.
    unchanged_share = np.mean(changes == 0)
    if len(values) <= 24 and unchanged_share > 0.9:
        return True
    # A faint measurement also has few values, but mostly moves to the next one.
    jump_share = np.mean(changes[changes > 0] > 1)
    least_unchanged = 0.5 if len(values) <= MAX_CLASSES else 0.85
    return bool(unchanged_share > least_unchanged and jump_share > 0.4)


def undeclared_fill(samples: np.ndarray, valid: np.ndarray) -> float | None:
    """Return a value that marks missing data although no tag says so, such as -9999, or None.

    It is the least or the greatest value, it is frequent, and a wide gap parts it from the rest.
    """
    values = samples[valid]
    if not len(values):
        return None
    for extreme in (values.min(), values.max()):
        others = values[values != extreme].astype(np.float64)
        is_rare = len(others) > (1 - _MIN_FILL_SHARE) * len(values)
        if not len(others) or is_rare:
            continue
        low, high = np.quantile(others, [0.005, 0.995])
        spread = high - low
        gap = max(low - float(extreme), float(extreme) - high)
        if spread > 0 and gap > spread:
            return float(extreme)
    return None


def usual_range(samples: np.ndarray, valid: np.ndarray) -> tuple[float, float]:
    """Return the 2nd and the 98th percentile, without far-off values such as clouds."""
    values = np.sort(samples[valid].astype(np.float64))
    if not len(values):
        return 0.0, 0.0
    with np.errstate(all="ignore"):
        low, high = _densest_range(values)
        # Where most of the scene is flat, such as water, the texture of the rest sets the distance.
        reach = max(4 * (high - low), 6 * _usual_change(samples, valid))
        start = values.searchsorted(low - reach)
        stop = values.searchsorted(high + reach, "right")
    without_outliers = values[start:stop]

    # If both percentiles are the same value, take the outliers back in, and then the tails too.
    for candidates, tail in ((without_outliers, 0.02), (values, 0.02), (values, 0)):
        low, high = np.quantile(candidates, [tail, 1 - tail], method="nearest").tolist()
        if low < high:
            break
    return low, high


def _densest_range(sorted_values: np.ndarray) -> tuple[float, float]:
    """Return the shortest range that holds a little over half of the values."""
    count = max(int(0.55 * len(sorted_values)), 1)
    lows = sorted_values[: len(sorted_values) - count + 1]
    highs = sorted_values[count - 1 :]
    shortest = int(np.argmin(highs - lows))
    return lows[shortest], highs[shortest]


def _usual_change(samples: np.ndarray, valid: np.ndarray) -> float:
    """Return the 85th percentile of the differences between samples that are four apart."""
    pairs = valid[..., 4:] & valid[..., :-4]
    changes = np.abs(samples[..., 4:][pairs].astype(np.float64) - samples[..., :-4][pairs])
    if not len(changes):
        return 0.0
    return float(np.quantile(changes, 0.85, method="lower"))
