"""What a band holds, judged by its samples: (…, height, width), usually a few patches of it."""

import numpy as np

MAX_CLASSES = 64
USUAL_SHARE = 0.75  # of the way from black to white that the usual range of an 8-bit picture takes


def is_picture(alpha: np.ndarray) -> bool:
    """Whether a band that is labelled alpha holds a picture, as NAIP's infrared does.

    True transparency is mostly opaque, or a smooth ramp. A picture has texture, and is no white noise either.
    """
    values = np.nan_to_num(alpha.astype(np.float64))
    before, middle, after = values[..., :-2], values[..., 1:-1], values[..., 2:]
    inside = (before != 0) & (middle != 0) & (after != 0) & (middle < values.max(initial=0))
    if inside.sum() < max(np.count_nonzero(middle) / 2, 16):
        return False
    bends, spread = np.abs(before - 2 * middle + after)[inside], middle[inside].std()
    textured = np.mean(bends > (0.01 * spread if alpha.dtype.kind == "f" else 1)) > 0.2
    slopes = (after - middle)[inside]
    return bool(
        textured and bends.mean() > 0.4 * np.abs(slopes).mean() and slopes.std() < 1.2 * spread
    )


def is_class_map(samples: np.ndarray, valid: np.ndarray) -> bool:
    """Whether the numbers look like labels or flags: few whole values, in patches, with jumps between them."""
    values, pairs = np.unique(samples[valid]), valid[..., 1:] & valid[..., :-1]
    if len(values) > 4 * MAX_CLASSES or (values % 1 != 0).any():
        return False
    changes = np.abs(np.diff(values.searchsorted(samples), axis=-1))[pairs]
    if len(values) <= 8 or not changes.any():
        return True
    # A faint measurement also has few values, but mostly moves to the next one.
    same, jumps = np.mean(changes == 0), np.mean(changes[changes > 0] > 1)
    return bool(
        (same > (0.5 if len(values) <= MAX_CLASSES else 0.85) and jumps > 0.4)
        or (same > 0.9 and len(values) <= 24)
    )


def usual_range(samples: np.ndarray, valid: np.ndarray) -> tuple[float, float]:
    """From the 2nd to the 98th percentile of the ground, leaving out what lies far off, such as clouds."""
    values = np.sort(samples[valid].astype(np.float64))
    if not len(values):
        return 0.0, 0.0
    with np.errstate(all="ignore"):
        most = max(int(0.55 * len(values)), 1)
        start = int(np.argmin(values[most - 1 :] - values[: len(values) - most + 1]))
        low, high = values[start], values[start + most - 1]
        # Where most of the scene is flat, such as water, the texture of the rest says how far is far.
        pairs = valid[..., 4:] & valid[..., :-4]
        changes = np.abs(samples[..., 4:][pairs].astype(np.float64) - samples[..., :-4][pairs])
        reach = max(
            4 * (high - low), 6 * np.quantile(changes, 0.85, method="lower") if len(changes) else 0
        )
        near = values[values.searchsorted(low - reach) : values.searchsorted(high + reach, "right")]
    for part, share in ((near, 0.02), (values, 0.02), (values, 0)):
        low, high = np.quantile(part, [share, 1 - share], method="nearest").tolist()
        if low < high:
            break
    return low, high
