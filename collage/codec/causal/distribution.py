"""The distribution of a sample around its prediction, and the coding of a sample under it.

Its shape is learned: a histogram counts the errors, in units of the spread. A few histograms serve
different kinds of samples. The levels are grouped into buckets of equal width, which is one level
unless the spread is very large. The first and the last bucket reach to the ends of the range.

Buckets are the symbols that the range coder sees, and *bins* are the entries of a histogram. A
*mass* is a probability times the range coder's `TOTAL`. The distribution is symmetric, so it is
stored as the cumulative mass of one *tail*, counted from the largest errors inwards.
"""

import numpy as np

from collage.codec.causal.canvas import at
from collage.codec.kernels.compiling import Record, compiled, inlined, records
from collage.codec.kernels.range_coder import (
    TOTAL,
    Coder,
    code_uniform,
    is_decoding,
    narrow,
    quantile,
)

BINS = 32  # in each histogram
SHAPES = 16  # the number of histograms
MAX_EXCLUDED = 8  # the most levels that can be offered and refused for one sample

_REACH = 2048  # buckets on each side of the prediction
_WIDE_SPREAD = 64  # buckets are widened until the spread is less than so many
_SHARED = TOTAL - 2 * _REACH - 1  # what is left once each bucket has a mass of 1
_KNEE = 2.0  # half of the bins are for errors below so many spreads
_PIECE_BITS = 12  # the most bits of a level's position in its bucket that are coded at once
_PRIOR_PER_SAMPLE = 1024  # so much of the initial histogram weighs as much as one sample
_GOLDEN = 40503  # 2 ** 16 over the golden ratio
_MEMORY = 2000.0  # samples that a histogram holds
_LEAST_COUNT = 2**-9  # added to each bin as the counts fade, so that none reaches zero

_SHAPE = np.dtype(
    [
        ("counts", "f8", BINS),  # from the largest errors to the smallest
        ("tails", "i8", BINS + 2),  # the mass on one side that lies beyond each edge of a bin
        ("seen", "i8"),
        ("due", "i8"),  # when `tails` is next made from `counts`
    ]
)
_DISTRIBUTION = np.dtype(
    [
        ("shape", "i8"),
        ("centre", "i8"),  # the first level of bucket 0, which holds the prediction
        ("shift", "i8"),  # a bucket has 2 ** shift levels
        ("first", "i8"),  # the lowest bucket, which is at most 0
        ("last", "i8"),  # the highest bucket
        ("top", "i8"),  # the highest level
        ("edge", "f8"),  # where bucket 0 begins, in buckets from the prediction
        ("knee", "f8"),  # in buckets
        ("excluded", "i8"),  # how many levels the sample is known not to be
        ("excluded_levels", "i8", MAX_EXCLUDED),
        ("excluded_masses", "i8", MAX_EXCLUDED),
        ("remaining", "i8"),  # the mass of all other levels
        ("start", "i8"),  # the interval of the bucket that was coded last
        ("stop", "i8"),
        ("shapes", _SHAPE, SHAPES),
    ]
)


def new_distribution() -> np.ndarray:
    """Return one record, the state at the start of an array."""
    distribution = records(_DISTRIBUTION, 1)
    prior = np.minimum(np.arange(BINS) + 1, 24) ** 3 + 40  # about Student's t
    shapes = distribution["shapes"]
    shapes["counts"] = prior / _PRIOR_PER_SAMPLE
    mass_of_one_side = _SHARED // 2
    shapes["tails"][..., 1:-1] = prior.cumsum() * mass_of_one_side // prior.sum()
    shapes["tails"][..., -1] = mass_of_one_side
    return distribution


@inlined
def set_distribution(distribution: Record, mean: float, spread: np.float32, shape: int) -> None:
    """Centre the distribution on a mean from 0 to the top, without the levels excluded so far."""
    scale = np.float64(spread)
    shift = 0
    per_level = 1.0
    while scale >= _WIDE_SPREAD:
        scale *= 0.5
        per_level *= 0.5
        shift += 1
    centre = int(mean + 0.5)
    distribution.shape = shape
    distribution.centre = centre
    distribution.shift = shift
    distribution.first = max(-centre >> shift, -_REACH)
    distribution.last = min((distribution.top - centre) >> shift, _REACH)
    distribution.edge = (centre - 0.5 - mean) * per_level
    distribution.knee = _KNEE * scale
    distribution.remaining = TOTAL
    for index in range(distribution.excluded):
        take_out(distribution, index, mass_of(distribution, distribution.excluded_levels[index]))


@inlined
def _bucket_of(distribution: Record, level: int) -> int:
    bucket = (level - distribution.centre) >> distribution.shift
    return min(max(bucket, distribution.first), distribution.last)


@inlined
def _first_level(distribution: Record, bucket: int) -> int:
    if bucket <= distribution.first:
        return 0
    if bucket > distribution.last:
        return distribution.top + 1
    return distribution.centre + (bucket << distribution.shift)


@inlined
def _position(distribution: Record, distance: float) -> float:
    """Return where in the histogram a distance from the prediction lies.

    An infinite distance gives 0, the knee gives `BINS / 2`, and a distance of 0 gives `BINS`.
    """
    return BINS * (distribution.knee / (distribution.knee + abs(distance)))


@inlined
def _mass_below(distribution: Record, bucket: int) -> int:
    """Return the mass of all buckets before this one."""
    if bucket <= distribution.first:
        return 0
    if bucket > distribution.last:
        return TOTAL
    tails = distribution.shapes[distribution.shape].tails
    distance = distribution.edge + bucket
    position = _position(distribution, distance)
    index = int(position)
    outer = at(tails, index)
    inner = at(tails, index + 1)
    tail = outer + int((inner - outer) * (position - index))
    shared = tail if distance < 0 else _SHARED - tail
    return shared + bucket + _REACH  # each bucket before this one also has a mass of 1


@compiled
def mass_of(distribution: Record, level: int) -> int:
    """Return the mass of a level that has a bucket to itself, and 0 for any other."""
    bucket = _bucket_of(distribution, level)
    level_count = _first_level(distribution, bucket + 1) - _first_level(distribution, bucket)
    if level_count > 1:
        return 0
    return _mass_below(distribution, bucket + 1) - _mass_below(distribution, bucket)


@inlined
def exclude(distribution: Record, level: int) -> None:
    """Note that the sample is not this level.

    Its mass is removed later, by `take_out`, since the distribution may not have been set yet.
    """
    distribution.excluded_levels[distribution.excluded] = level
    distribution.excluded += 1


@inlined
def take_out(distribution: Record, index: int, mass: int) -> None:
    """Take the mass of an excluded level out of the distribution."""
    distribution.excluded_masses[index] = mass
    distribution.remaining -= mass


@inlined
def is_excluded(distribution: Record, level: int) -> bool:
    """Return whether the sample is known not to be this level."""
    for index in range(distribution.excluded):
        if distribution.excluded_levels[index] == level:
            return True
    return False


@inlined
def _start_of(distribution: Record, bucket: int) -> int:
    """Return where a bucket's interval starts, once the excluded levels are taken out."""
    mass = _mass_below(distribution, bucket)
    if distribution.excluded == 0:
        return mass
    first_level = _first_level(distribution, bucket)
    for index in range(distribution.excluded):
        if distribution.excluded_levels[index] < first_level:
            mass -= distribution.excluded_masses[index]
    return mass * TOTAL // max(distribution.remaining, 1)  # only damage excludes all levels


@inlined
def _bin_of(shape: Record, tail: int) -> int:
    """Return the bin at which the mass of one side's tail is reached."""
    index = 0
    # A binary search without branches.
    for step in (16, 8, 4, 2, 1):
        index += step * (at(shape.tails, index + step) <= tail)
    return index


@inlined
def _guess_bucket(distribution: Record, number: int) -> int:
    """Return about which bucket's interval holds a number. Only the speed depends on this."""
    tails = distribution.shapes[distribution.shape].tails
    tail = min(number, TOTAL - number) - _REACH
    index = _bin_of(distribution.shapes[distribution.shape], tail)
    position = index + (tail - tails[index]) / (tails[index + 1] - tails[index] + 1)
    distance = distribution.knee * (BINS / max(position, 0.25) - 1)
    if 2 * number < TOTAL:
        distance = -distance
    # Adding `_REACH` first makes `int` round down, and not towards zero.
    return int(distance - distribution.edge + _REACH) - _REACH


@inlined
def _find_bucket(coder: Coder, distribution: Record) -> int:
    """Search from a guess, in steps that double until they pass the bucket, and then by halves."""
    number = quantile(coder)
    low = distribution.first
    high = distribution.last + 1
    start = 0
    stop = TOTAL
    probe = min(max(_guess_bucket(distribution, number), low + 1), high - 1)
    step = 1
    while high - low > 1:
        if not low < probe < high:
            probe = (low + high) >> 1
        edge = _start_of(distribution, probe)
        if edge <= number:
            low = probe
            start = edge
            probe += step
        else:
            high = probe
            stop = edge
            probe -= step
        step *= 2
    distribution.start = start
    distribution.stop = stop
    return low


@compiled
def code_level(coder: Coder, distribution: Record, level: int) -> int:
    """Write or read a level that is not excluded, and return it."""
    if is_decoding(coder):
        bucket = _find_bucket(coder, distribution)
    else:
        bucket = _bucket_of(distribution, level)
        distribution.start = _start_of(distribution, bucket)
        distribution.stop = _start_of(distribution, bucket + 1)
    narrow(coder, distribution.start, distribution.stop)

    # All levels in a bucket are equally likely. Each round tells which piece of it holds this one.
    low = _first_level(distribution, bucket)
    count = _first_level(distribution, bucket + 1) - low
    while count > 1:
        size = ((count - 1) >> _PIECE_BITS) + 1  # this division and the next round up
        pieces = (count - 1) // size + 1
        piece = code_uniform(coder, (level - low) // size, pieces)
        low += piece * size
        count = min(size, count - piece * size)
    return low


@compiled
def learn_shape(distribution: Record, level: int) -> None:
    """Count a sample in the histogram that it was coded with."""
    shape = distribution.shapes[distribution.shape]
    shape.seen += 1
    # A bucket can span many bins. One of them is chosen in proportion to its mass, with a
    # golden-ratio sequence in place of random numbers.
    bucket = _bucket_of(distribution, level)
    start = distribution.start
    stop = distribution.stop
    if distribution.excluded:  # then the coded interval was stretched, or there was none
        start = _mass_below(distribution, bucket)
        stop = _mass_below(distribution, bucket + 1)
    draw = (shape.seen * _GOLDEN) & 0xFFFF
    drawn = start + (((stop - start) * draw) >> 16)
    shared_below = drawn - _REACH - bucket  # without the mass of 1 that each bucket has
    index = _bin_of(shape, min(shared_below, _SHARED - shared_below))
    shape.counts[index] += 1
    if shape.seen >= shape.due:
        _refresh(shape)


@compiled
def _refresh(shape: Record) -> None:
    """Make the tails from the counts, and let old counts fade."""
    shape.due = shape.seen + min(shape.seen // 8 + 8, 256)
    count = 0.0
    for index in range(BINS):
        count += shape.counts[index]
    kept = min(_MEMORY / count, 1.0)
    below = 0.0
    for index in range(BINS):
        below += shape.counts[index]
        shape.tails[index + 1] = int(below / count * (_SHARED // 2))
        shape.counts[index] = shape.counts[index] * kept + _LEAST_COUNT
