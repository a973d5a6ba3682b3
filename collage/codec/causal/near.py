"""Near and auxiliary domains: predicting a sample as a weighted sum of its neighbours.

The weights are fitted by least squares to samples that are already coded, so they cost no bits.
The plane is cut into strips of `STRIP` columns. Each strip keeps the moments of its samples, and
forgets them as the rows go by. Every second row or so, it solves for the weights that best fit its
own samples, those of the strips beside it, and a little of the whole plane.

The *domains* are the inputs of this regression, and the *auxiliary* ones come from the references.
Each takes one lane of a vector of 32 floats. The *moments* are the weighted sums of their products,
which form the normal equations.
"""

from typing import NamedTuple

import numpy as np

from collage.codec.causal.canvas import Canvas, at
from collage.codec.kernels.compiling import Record, compiled, inlined, records
from collage.codec.kernels.vectors import LANES, load, store, total

STRIP = 32

# Most domains are the difference between two neighbours, each given as (down, right). Differences
# do not depend on the brightness, and those of adjacent samples are nearly independent.
_OWN = (
    ((-1, 0), (0, -1)),
    ((-1, -1), (-1, 0)),
    ((-1, 1), (-1, 0)),
    ((0, -2), (0, -1)),
    ((-2, 0), (-1, 0)),
    ((-2, 1), (-1, 1)),
    ((-1, -2), (-1, -1)),
    ((-2, -1), (-1, -1)),
    ((-1, 2), (-1, 1)),
    ((-2, -2), (-2, -1)),
    ((-2, 2), (-2, 1)),
    ((0, -3), (0, -2)),
    ((-3, 0), (-2, 0)),
    ((-1, -3), (-1, -2)),
    ((-1, 3), (-1, 2)),
    ((-3, -1), (-2, -1)),
    ((-3, 1), (-2, 1)),
    ((-2, -3), (-2, -2)),
    ((-2, 3), (-2, 2)),
    ((-3, -2), (-2, -2)),
    ((-3, 2), (-2, 2)),
)
_AUXILIARY = (
    ((0, 0), (0, -1)),
    ((-1, 0), (0, -1)),
    ((-1, -1), (-1, 0)),
    ((-1, 1), (-1, 0)),
    ((0, 1), (0, 0)),
    ((1, 0), (0, 0)),
    ((0, -2), (0, -1)),
    ((-2, 0), (-1, 0)),
    ((-2, 1), (-1, 1)),
    ((-1, -2), (-1, -1)),
    ((-2, -1), (-1, -1)),
    ((-1, 2), (-1, 1)),
    ((1, 1), (1, 0)),
)
# By the number of references: how many differences come from the plane itself, and from each one.
_DIFFERENCE_COUNTS = [(21,), (15, 13), (12, 9, 6), (10, 7, 6, 3)]
# The other domains are errors, given as (plane, down, right): two, and one for each reference.
_ERRORS = [(0, 0, -1), (0, -1, 0), (1, 0, 0), (2, 0, 0), (3, 0, 0)]
_MOST_DIFFERENCES = max(map(sum, _DIFFERENCE_COUNTS))
_TARGET = LANES - 1  # the last lane holds the sample itself, less its left neighbour

_ONE = np.float32(1)
_TINY = np.float32(2**-20)  # keeps fading moments from becoming subnormal, and so slow
_MAX_WEIGHT = np.float32(64)
_FORGOTTEN_PER_SAMPLE = np.float32(0.007)
_WHOLE_KEPT = np.float32(0.998)  # the decay of the whole plane's moments at each update
_BESIDE_SHARE = np.float32(0.3)  # the weight of the two adjacent strips in a strip's fit
_WHOLE_SHARE = np.float32(0.005)  # the weight of the whole plane in it
_RIDGE = np.float32(4)
_RELATIVE_RIDGE = np.float32(0.0001)
_MOST_UNSOLVED = 2 * STRIP  # samples that a strip learns before it is solved again

_STRIP = np.dtype(
    [
        ("moments", "f4", (LANES, LANES)),
        ("weights", "f4", LANES),
        ("seen", "i8"),  # how many samples it has learned
        ("due", "i8"),  # at how many it is solved again
        ("padding", "i8", 6),  # up to a cache line
    ]
)
_WORK = np.dtype(
    [
        ("domains", "f4", (STRIP, LANES)),  # of the samples that the moments do not hold yet
        ("weighted", "f4", (STRIP, LANES)),  # the same, times each sample's importance
        ("whole", "f4", (LANES, LANES)),  # the moments of all strips
        ("reduced", "f4", (LANES, LANES)),  # the equations, as the elimination leaves them
        ("ratios", "f4", (LANES, LANES)),  # the same, each divided by its pivot
        ("weights", "f4", LANES),
        ("ahead", "i8", LANES),  # the distance to a difference's first sample
        ("behind", "i8", LANES),  # the distance to a difference's second sample
        ("errors", "i8", LANES),  # the distance to an error, in the lanes after the differences
        ("differences", "i8"),  # how many domains are differences
        ("used", "i8"),  # how many domains there are
        ("waiting", "i8"),  # how many rows of `domains` are filled
    ]
)


class Fit(NamedTuple):
    """The state of the least squares.

    Attributes:
        strips: A record for each strip, and an empty one at each end.
        work: One record.
    """

    strips: np.ndarray
    work: np.ndarray


def new_fit(canvas: Canvas) -> Fit:
    """Return the state at the start of a plane."""
    ahead = []
    behind = []
    for plane, count in enumerate(_DIFFERENCE_COUNTS[canvas.references]):
        differences = _OWN if plane == 0 else _AUXILIARY
        for first, second in differences[:count]:
            ahead.append(canvas.distance(plane, *first))
            behind.append(canvas.distance(plane, *second))
    errors = [canvas.distance(*error) for error in _ERRORS[: 2 + canvas.references]]

    work = records(_WORK, 1)
    work["ahead"][0, : len(ahead)] = ahead
    work["behind"][0, : len(behind)] = behind
    work["differences"] = len(behind)
    used = len(ahead) + len(errors)
    work["used"] = used
    work["errors"][0, len(ahead) : used] = errors
    strips = -(-canvas.width // STRIP)
    return Fit(records(_STRIP, strips + 2), work)


@inlined
def predict(work: Record, canvas: Canvas, place: int) -> np.float32:
    """Gather a sample's domains, and return its predicted difference from its left neighbour."""
    domains = work.domains[work.waiting]
    for lane in range(_MOST_DIFFERENCES):  # a fixed count is unrolled, and the spare ones are 0
        ahead = at(canvas.levels, place + work.ahead[lane])
        behind = at(canvas.levels, place + work.behind[lane])
        domains[lane] = ahead - behind
    for lane in range(work.differences, work.used):
        domains[lane] = at(canvas.errors, place + work.errors[lane])
    domains[_TARGET] = 0
    return total(load(domains) * load(work.weights))


@inlined
def remember(work: Record, difference: int, importance: np.float32) -> None:
    """Queue the sample that was just predicted, for `leave_strip` to add to the moments.

    `difference` is its level minus its left neighbour's, and `importance` is its weight in the fit.
    """
    domains = work.domains[work.waiting]
    domains[_TARGET] = difference
    store(work.weighted[work.waiting], load(domains) * importance)
    work.waiting += 1


@compiled
def leave_strip(fit: Fit, strip: int) -> None:
    """Add the samples that were noted to the moments, of which older samples lose a share."""
    work = fit.work[0]
    moments = fit.strips[strip + 1].moments
    kept = _ONE - np.float32(work.waiting) * _FORGOTTEN_PER_SAMPLE
    # Two rows at a time share the loads, and keep more of the processor busy.
    for lane in range(0, work.used, 2):
        domains = load(work.domains[0])
        sums = domains * work.weighted[0, lane] + _TINY
        next_sums = domains * work.weighted[0, lane + 1] + _TINY
        for sample in range(1, work.waiting):
            domains = load(work.domains[sample])
            sums += domains * work.weighted[sample, lane]
            next_sums += domains * work.weighted[sample, lane + 1]
        for row, added in ((lane, sums), (lane + 1, next_sums)):
            store(moments[row], load(moments[row]) * kept + added)
            store(work.whole[row], load(work.whole[row]) * _WHOLE_KEPT + added)
    fit.strips[strip + 1].seen += work.waiting
    work.waiting = 0


@compiled
def enter_strip(fit: Fit, strip: int) -> None:
    """Predict with a strip's weights from now on. If it is due, solve for them by elimination."""
    work = fit.work[0]
    state = fit.strips[strip + 1]
    if state.seen < state.due:
        store(work.weights, load(state.weights))
        return

    left = fit.strips[strip].moments
    own = state.moments
    right = fit.strips[strip + 2].moments
    for lane in range(work.used):
        beside = (load(left[lane]) + load(right[lane])) * _BESIDE_SHARE
        equation = load(own[lane]) + beside + load(work.whole[lane]) * _WHOLE_SHARE
        for earlier in range(lane):
            equation -= load(work.reduced[earlier]) * work.ratios[earlier, lane]
        store(work.reduced[lane], equation)

        # The ridge keeps the weights small where the samples do not determine them.
        pivot = _RIDGE + own[lane, lane] * _RELATIVE_RIDGE
        if work.reduced[lane, lane] > 0:
            pivot += work.reduced[lane, lane]
        store(work.ratios[lane], equation * (_ONE / pivot))
        work.weights[lane] = 0

    # Back substitution. The weights that are not solved yet are 0, so they add nothing.
    for lane in range(work.used - 1, -1, -1):
        explained = total(load(work.ratios[lane]) * load(work.weights))
        weight = work.ratios[lane, _TARGET] - explained
        if abs(weight) < _MAX_WEIGHT:  # also false for NaN, which leaves the weight at 0
            work.weights[lane] = weight
    store(state.weights, load(work.weights))
    state.due = state.seen + min(state.seen // 8, _MOST_UNSOLVED)
