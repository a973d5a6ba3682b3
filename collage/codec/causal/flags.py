"""Offering the far domains' levels one by one, each with a flag that says whether it is right.

A flag's probability comes from `mixer.py`, which combines several predictors, called *witnesses*.
They are the contexts, the offsets, the nearest neighbours and the distribution. Each packs what it
knows into the bits of its state. docs/format.md has a table of the states.

A candidate's *rivals* are the other levels in a context's slot that are not yet excluded.
"""

import numpy as np

from collage.codec.causal.canvas import Canvas, at
from collage.codec.causal.distribution import MAX_EXCLUDED, exclude, is_excluded, mass_of, take_out
from collage.codec.causal.far import CONTEXTS, KEPT, OFFSETS, Far
from collage.codec.causal.mixer import PRIOR, code_mixed, log2
from collage.codec.kernels.compiling import Record, compiled, inlined, int64, records
from collage.codec.kernels.range_coder import Coder

MISSED = -1

_NEIGHBOURS = CONTEXTS + OFFSETS  # this and the next are indexes into `mixer.states`
_DISTRIBUTION = _NEIGHBOURS + 1
_BIAS = PRIOR + 1  # this and the next are indexes into `mixer.inputs`
_BALANCES = PRIOR + 2  # for each context, the candidate's count against that of its rivals
# A candidate's source is the number of its context, or one of these.
_FROM_GOOD_OFFSET = CONTEXTS
_FROM_ANY_OFFSET = CONTEXTS + 1

_GOOD_LIKENESS = 13  # an offset that has it is offered before the contexts
_SMALL_CONTEXTS = 4  # their older levels are offered only if they were seen more than once
# Counts are graded from 0 to 7, ever more coarsely.
_GRADES = np.searchsorted([1, 2, 3, 5, 8, 16, 32], np.arange(256), "right")
_HALF = np.float32(0.5)

_MAX_CANDIDATES = 1 + CONTEXTS * KEPT + OFFSETS
_OFFER = np.dtype(
    [
        ("candidates", "i8", _MAX_CANDIDATES),
        ("sources", "i8", _MAX_CANDIDATES),
        ("listed", "i8"),
        ("rivals", "i8", CONTEXTS),  # the count of each slot's levels that were not yet offered
        ("history", "i8"),  # two bits: whether a candidate was right at the last two samples
    ]
)


def new_offer() -> np.ndarray:
    """Return one record, the state at the start of a plane."""
    return records(_OFFER, 1)


@inlined
def _add(offer: Record, candidate: int, source: int) -> None:
    offer.candidates[offer.listed] = candidate
    offer.sources[offer.listed] = source
    offer.listed += 1


@inlined
def _list_candidates(
    offer: Record, far: Far, distribution: Record, canvas: Canvas, place: int
) -> None:
    """List the candidates, the most trusted first. A level may be listed more than once."""
    search = far.search[0]
    offer.listed = 0
    if search.likeness[search.better] >= _GOOD_LIKENESS:
        copy = at(canvas.levels, place - search.offsets[search.better])
        _add(offer, copy, int64(_FROM_GOOD_OFFSET))
    for context in range(CONTEXTS - 1, -1, -1):
        slot = at(far.table, search.slots[context])
        offer.rivals[context] = 0
        for rank in range(KEPT):
            level = int64(slot.levels[rank])
            if slot.counts[rank] == 0 or is_excluded(distribution, level):
                continue
            offer.rivals[context] += slot.counts[rank]
            if context >= _SMALL_CONTEXTS or rank == 0 or slot.counts[rank] > 1:
                _add(offer, level, context)
    for which in range(OFFSETS):
        copy = at(canvas.levels, place - search.offsets[which])
        _add(offer, copy, int64(_FROM_ANY_OFFSET))


@inlined
def _ask_contexts(mixer: Record, offer: Record, far: Far, candidate: int, is_later: bool) -> int:
    """Set the contexts' states and inputs, and return how many slots hold the candidate.

    `is_later` says whether another level has already been refused for this sample.
    """
    knowing = 0
    for context in range(CONTEXTS):
        slot = at(far.table, far.search[0].slots[context])
        count = 0
        for rank in range(KEPT):
            count += slot.counts[rank] * (slot.levels[rank] == candidate)
        offer.rivals[context] -= count
        knowing += count > 0

        grade = at(_GRADES, count)
        rival_grade = at(_GRADES, offer.rivals[context])
        is_latest = count > 0 and slot.levels[0] == candidate
        is_full = slot.counts[KEPT - 1] > 0
        state = grade << 6 | rival_grade << 3 | is_latest << 2 | is_full << 1 | is_later
        mixer.states[context] = state
        balance = (np.float32(grade) + _HALF) / (np.float32(rival_grade) + _HALF)
        mixer.inputs[_BALANCES + context] = log2(balance)
    return knowing


@inlined
def _ask_offsets(
    mixer: Record,
    search: Record,
    distribution: Record,
    canvas: Canvas,
    place: int,
    candidate: int,
) -> int:
    """Set the offsets' states, and return their two verdicts as a number from 0 to 8.

    A verdict is 1 if the level at the offset is the candidate, 2 if it is excluded, and else 0.
    """
    is_later = distribution.excluded > 0
    are_same = search.offsets[0] == search.offsets[1]
    verdicts = 0
    for which in range(OFFSETS):
        level = at(canvas.levels, place - search.offsets[which])
        verdict = 1 if level == candidate else 2 * is_excluded(distribution, level)
        state = search.likeness[which] << 4 | verdict << 2 | are_same << 1 | is_later
        mixer.states[CONTEXTS + which] = state
        verdicts = 3 * verdicts + verdict
    return verdicts


@inlined
def _pattern(search: Record, canvas: Canvas, place: int, candidate: int) -> int:
    """Return eight bits, listed here from the lowest.

    Two say whether the first reference is the same here as at the left and upper neighbours, and
    six which neighbours are the candidate.
    """
    pattern = 0
    reference = place + canvas.plane
    for index in range(2):
        neighbour = at(canvas.levels, reference + search.nearest[index])
        pattern |= (neighbour == at(canvas.levels, reference)) << index
    for index in range(6):
        pattern |= (at(canvas.levels, place + search.nearest[index]) == candidate) << (2 + index)
    return pattern


@compiled
def offer_candidates(
    coder: Coder,
    mixer: Record,
    offer: Record,
    far: Far,
    distribution: Record,
    canvas: Canvas,
    place: int,
) -> int:
    """Code flags until a candidate is right, and return it, or `MISSED` if none is."""
    search = far.search[0]
    history = offer.history
    _list_candidates(offer, far, distribution, canvas, place)
    for index in range(offer.listed):
        candidate = offer.candidates[index]
        if distribution.excluded >= MAX_EXCLUDED:
            break
        if is_excluded(distribution, candidate):
            continue
        mass = mass_of(distribution, candidate)
        is_right = mass == distribution.remaining  # then no other level is left
        if not is_right:
            turn = min(distribution.excluded, 3)  # how many levels were refused before this one
            is_later = turn > 0
            knowing = _ask_contexts(mixer, offer, far, candidate, is_later)
            verdicts = _ask_offsets(mixer, search, distribution, canvas, place, candidate)
            pattern = _pattern(search, canvas, place, candidate)
            other_mass = distribution.remaining - mass
            # The candidate's log odds under the distribution alone.
            prior = log2(np.float32(mass + 16) / np.float32(other_mass + 16))
            prior_grade = min(max(int(prior) + 12, 0), 19)

            mixer.states[_NEIGHBOURS] = pattern << 1 | is_later
            mixer.states[_DISTRIBUTION] = prior_grade << 4 | history << 2 | turn
            mixer.inputs[PRIOR] = prior
            mixer.inputs[_BIAS] = 1
            # Choose one row from each of the mixer's four sets of weights.
            mixer.choices[0] = canvas.references > 0
            mixer.choices[1] = offer.sources[index] << 2 | turn
            mixer.choices[2] = (9 * knowing + verdicts) << 1 | is_later
            mixer.choices[3] = (pattern & 15) << 3 | history << 1 | is_later
            is_right = code_mixed(coder, mixer, at(canvas.levels, place) == candidate)
        if is_right:
            offer.history = (history << 1 | 1) & 3
            return candidate
        exclude(distribution, candidate)
        take_out(distribution, distribution.excluded - 1, mass)
    offer.history = (history << 1) & 3
    return MISSED
