"""The encoder's choices for a band. They are no part of the format.

They use whole numbers and single operations on floats, so every machine chooses alike.
"""

from collections.abc import Sequence

import numpy as np

from collage.codec.causal.plan import MAX_REFERENCES
from collage.codec.causal.repeats import Repeats

_MAX_DIRECT_COUNT = 2**16  # numbers below this are counted without sorting
_MANY_NUMBERS = 16  # a band with fewer is coded well enough without holes
_MIN_HOLE_GAP = 32  # times the median gap between the numbers that occur
_MIN_HOLES = 16
_MIN_REPEATED_SHARE = 0.3  # of the distinct rows, and of the distinct columns
_BITS_PER_ENTRY = 3  # what an entry of a table costs, beyond what its first use saves
_MIN_TABLE_GAIN = 0.1  # in bits per sample
_REFERENCE_SAMPLES = 2**14  # roughly how many samples are compared to choose the references
_FEW_LEVELS = 8  # a plane whose highest level is below this always uses far domains
_PATCH_ROWS = 24  # the length of each run of rows from which patches are sampled
_PATCH_SAMPLES = 2**16  # roughly the most patches that are sampled
_MIN_COPIED_SHARE = 0.03  # of the patches on edges, for far domains to be used
_MIN_EDGE = 8  # the summed difference from the left and upper neighbours that counts as an edge
_MOSTLY_FLAT = 0.7  # the share of flat patches above which far domains are used
_MIN_TWIN_SHARE = 0.05  # of the patches that are not flat, those in which a line of twins continues
_MIN_CONTINUED_SHARE = 0.7  # of the lines of twins that begin, those that continue
_MULTIPLIERS = np.full(9, 0x2545F4914F6CDD1D, np.uint64).cumprod()  # they hash a patch


def histogram(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers that occur, in rising order as uint64, and how often each does."""
    if numbers.max() < _MAX_DIRECT_COUNT:
        counts = np.bincount(numbers.ravel().astype(np.intp))
        used = np.flatnonzero(counts)
        return used.astype(np.uint64), counts[used]
    used, counts = np.unique(numbers, return_counts=True)
    return used.astype(np.uint64), counts


def find_hole(used: np.ndarray, counts: np.ndarray) -> int | None:
    """Return a frequent number that lies far below or above the rest, like no-data."""
    if len(used) <= _MANY_NUMBERS:
        return None
    gaps = np.diff(used)
    median_gap = int(np.sort(gaps)[len(gaps) // 2])
    least_gap = _MIN_HOLE_GAP * median_gap
    # Only the lowest and the highest number can be the hole.
    ends = [end for end in (0, -1) if int(gaps[end]) >= least_gap and counts[end] >= _MIN_HOLES]
    if not ends:
        return None
    most_frequent = max(ends, key=lambda end: counts[end])
    return int(used[most_frequent])


def table_pays(used: np.ndarray, counts: np.ndarray) -> bool:
    """Return whether so many numbers are unused that the levels should count only the others."""
    gaps = np.diff(used)
    if gaps.max() == 1:
        return False
    # Each use of a number after the first saves the bits of the gap beside it.
    uses = np.minimum(counts[1:], counts[:-1]) - 1
    # `np.log2` may round differently on another machine, so the logarithm is approximated.
    fractions, exponents = np.frexp(gaps.astype(float))
    sixteenths = 16 * (exponents - 2) + (32 * fractions).astype(int)  # about 16 log₂
    saved = int((uses * sixteenths).sum()) // 16 - _BITS_PER_ENTRY * len(used)
    return saved > _MIN_TABLE_GAIN * int(counts.sum())


def find_repeats(numbers: np.ndarray) -> Repeats:
    """Return the repeats if the band seems to be enlarged, and otherwise none."""
    repeats = Repeats.of(numbers)
    # Enlarging makes many short runs of repeats. A blank margin makes one long run.
    shares = []
    for is_repeat in repeats:
        runs = np.count_nonzero(is_repeat[1:] & ~is_repeat[:-1])
        distinct = np.count_nonzero(~is_repeat)
        shares.append(runs / distinct)
    return repeats if min(shares) >= _MIN_REPEATED_SHARE else Repeats.none(numbers.shape)


def choose_references(levels: np.ndarray, latest: Sequence[np.ndarray]) -> list[int]:
    """Return how many planes back the best references lie.

    This is greedy forward selection, on the differences between diagonal neighbours. Each step adds
    the plane that explains the most of the variance that is still unexplained.

    Args:
        levels: The plane to be coded, of shape (row, column).
        latest: Earlier planes of the same shape, the latest first.

    Returns:
        Up to `MAX_REFERENCES` numbers, the best first. 1 stands for the latest plane.
    """
    if len(latest) < 2:
        return [1] * len(latest)
    changes = np.stack([_changes(plane) for plane in (levels, *latest)])
    moments = (changes @ changes.T).astype(float) + np.eye(len(changes))
    chosen: list[int] = []
    while len(chosen) < min(len(latest), MAX_REFERENCES):
        others = [back for back in range(1, len(changes)) if back not in chosen]
        explained = moments[0] * moments[0] / np.maximum(moments.diagonal(), 1)
        best = others[int(explained[others].argmax())]
        # Take what the best one explains out of all planes, as in Gaussian elimination.
        ratios = moments[best] / max(moments[best, best], 1)
        moments = moments - np.outer(moments[best], ratios)
        chosen.append(best)
    return chosen


def _changes(plane: np.ndarray) -> np.ndarray:
    """Return a sample of the differences along the diagonal, with outliers cut, within ±2 ** 16."""
    stride = (plane.size // _REFERENCE_SAMPLES) | 1  # odd, and so at least 1
    changes = np.subtract(plane[1::stride, 1:], plane[:-1:stride, :-1], dtype=np.int64).ravel()
    total = int(np.abs(changes).sum())
    count = max(int(np.count_nonzero(changes)), 1)
    limit = 4 * total // count + 1  # four times the mean of those that are not zero
    excess_bits = max(limit.bit_length() - 16, 0)
    return changes.clip(-limit, limit) >> excess_bits


def far_pays(levels: np.ndarray, top: int) -> bool:
    """Return whether a plane repeats itself enough for far domains, which take four times as long.

    It does if it has few levels, if it is mostly flat, or if some of its edges are exact copies.
    """
    if top < _FEW_LEVELS:
        return True
    patches = _patches(levels)
    centres = patches[..., 1, 1]
    above = patches[..., 0, 1]
    left = patches[..., 1, 0]
    is_flat = (centres == above) & (centres == left) & (patches[..., 0, 0] == patches[..., 2, 2])
    if np.count_nonzero(is_flat) > _MOSTLY_FLAT * is_flat.size:
        return True
    is_edge = np.abs(2 * centres - above - left) >= _MIN_EDGE
    edge_patches = patches[is_edge].reshape(-1, 9).view(np.uint64)
    hashes = np.sort(edge_patches @ _MULTIPLIERS)
    copies = int(np.count_nonzero(hashes[1:] == hashes[:-1]))
    return copies > _MIN_COPIED_SHARE * len(hashes)


def may_have_twins(levels: np.ndarray) -> bool:
    """Return whether pairs of equal samples run in lines, down the rows or along them."""
    patches = _patches(levels)
    for turned in (patches, patches.swapaxes(-1, -2)):
        # A line has begun if the left pair is equal in a patch's first two rows, and it continues
        # if the third row's is too. Flat patches are left out, since all their pairs are equal.
        are_equal = turned[..., 0] == turned[..., 1]
        is_rough = turned[..., 2, 0] != turned[..., 1, 0]
        begun = are_equal[..., 0] & are_equal[..., 1] & is_rough
        continued = np.count_nonzero(begun & are_equal[..., 2])
        is_common = continued > _MIN_TWIN_SHARE * np.count_nonzero(is_rough)
        if is_common and continued > _MIN_CONTINUED_SHARE * np.count_nonzero(begun):
            return True
    return False


def _patches(levels: np.ndarray) -> np.ndarray:
    """Return the patches of 3×3 in some runs of rows, as int64 (row, column, 3, 3)."""
    spacing = _PATCH_ROWS * (levels.size // _PATCH_SAMPLES + 1)
    sample = levels[np.arange(len(levels)) % spacing < _PATCH_ROWS].astype(np.int64)
    if min(sample.shape) < 3:
        return np.zeros((0, 0, 3, 3), np.int64)
    return np.lib.stride_tricks.sliding_window_view(sample, (3, 3))
