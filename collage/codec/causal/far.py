"""Far domains: earlier places whose surroundings were the same as those of the next sample.

A *context* is a set of neighbours. A hash table has a slot for each context and each pattern of
levels in it. A slot keeps the levels that followed its pattern, and where that was last seen.

An *offset* is a distance back to an earlier place, like the match distance of LZ77. A sample
inherits two, one from its left neighbour and one from its upper neighbour. An offset's *likeness*
measures how well the neighbourhood at that earlier place matches the current one.

The levels from the slots and the offsets are the *candidates*, which `flags.py` offers in turn.
"""

from typing import NamedTuple

import numpy as np

from collage.codec.causal.canvas import Canvas, at
from collage.codec.kernels.compiling import Record, compiled, inlined, int64, records

# The neighbours that are compared at an offset, as (plane, down, right), the nearest first.
_NEAREST = (
    *((0, 0, -1), (0, -1, 0), (0, -1, -1), (0, -1, 1), (0, 0, -2), (0, -2, 0)),
    *((0, -1, -2), (0, -1, 2), (0, -2, -1), (0, -2, 1), (0, -2, -2), (0, -2, 2)),
)
_OUTER = (
    *((0, 0, -3), (0, -3, 0), (0, 0, -4), (0, -4, 0), (0, -1, -3), (0, -1, 3)),
    *((0, -3, -1), (0, -3, 1), (0, -1, 4), (0, -3, -3), (0, -3, 3), (0, -2, -4)),
)
_AROUND_REFERENCE = ((1, 0, -1), (1, -1, 0), (1, 0, 1), (1, 1, 0), (1, 1, 1), (1, 1, -1))

# Each context is an earlier one, given by its number, and some more neighbours.
_CONTEXTS = (
    (0, ((1, 0, 0), (2, 0, 0), (3, 0, 0))),
    (0, ()),  # this one adds the level that the near domains predict
    (0, ((0, -1, 0),)),
    (0, ((0, 0, -1),)),
    (3, ((0, 0, -2), (0, 0, -3))),
    (2, ((0, -2, 0), (0, -3, 0))),
    (3, ((0, -1, 0),)),
    (6, ((0, -1, -1),)),
    (6, _NEAREST[2:4]),
    (8, _NEAREST[4:6]),
    (9, _NEAREST[6:]),
    (10, _OUTER),
)
# In a plane with references, these replace the contexts with the same numbers.
_WITH_REFERENCES = {
    4: (0, _AROUND_REFERENCE[:4]),
    5: (3, _AROUND_REFERENCE[:1]),
    7: (6, _AROUND_REFERENCE),
}
_PREDICTED = 1  # the context that includes the prediction

CONTEXTS = len(_CONTEXTS)
NEAREST = len(_NEAREST)
OFFSETS = 2
KEPT = 4  # levels in a slot

_MAX_NEIGHBOURS = len(_OUTER)
_MAX_TABLE_BITS = 19
_MAX_COUNT = 60  # a slot's counts are halved when one of them reaches this
_MULTIPLIER = 0x2545F4914F6CDD1D

_SLOT = np.dtype(
    [
        ("levels", "u4", KEPT),  # the latest first
        ("counts", "u1", KEPT),  # 0 marks a level as unused
        ("check", "i4"),  # more bits of the hash, which tell patterns apart
        ("place", "i8"),
    ]
)
_SEARCH = np.dtype(
    [
        ("nearest", "i8", NEAREST),  # as distances
        ("parents", "i8", CONTEXTS),  # the earlier context that each one extends
        ("sizes", "i8", CONTEXTS),  # how many neighbours each one adds
        ("neighbours", "i8", (CONTEXTS, _MAX_NEIGHBOURS)),
        # What was found for the current sample:
        ("hashes", "i8", CONTEXTS),
        ("slots", "i8", CONTEXTS),
        ("offsets", "i8", OFFSETS),
        ("likeness", "i8", OFFSETS),
        ("better", "i8"),  # the index of the offset with the greater likeness
    ]
)


class Far(NamedTuple):
    """The state of the search for far domains.

    Attributes:
        table: The slots of all contexts. Their number is a power of two.
        offsets: int64, the latest offset of the left margin, and then that of each column.
        search: One record.
        is_used: Without far domains, the offsets stay at 1 and the rest is not touched.
    """

    table: np.ndarray
    offsets: np.ndarray
    search: np.ndarray
    is_used: bool


def new_far(canvas: Canvas, is_used: bool) -> Far:
    """Return the state at the start of a plane."""
    search = records(_SEARCH, 1)
    search["nearest"] = [canvas.distance(*neighbour) for neighbour in _NEAREST]
    contexts = dict(enumerate(_CONTEXTS)) | (_WITH_REFERENCES if canvas.references else {})
    for context, (parent, neighbours) in contexts.items():
        distances = [canvas.distance(*neighbour) for neighbour in neighbours]
        search["parents"][0, context] = parent
        search["sizes"][0, context] = len(distances)
        search["neighbours"][0, context, : len(distances)] = distances

    bits = min((canvas.height * canvas.width).bit_length() + 2, _MAX_TABLE_BITS)
    table = records(_SLOT, 1 << bits if is_used else 1)
    return Far(table, np.ones(canvas.width + 1, np.int64), search, is_used)


@inlined
def _mix(hashed: int, number: int) -> int:
    """Add a number to a hash, modulo 2 ** 64."""
    return int64(np.uint64(hashed + number + 1) * np.uint64(_MULTIPLIER))


@inlined
def _likeness(search: Record, canvas: Canvas, place: int, offset: int) -> int:
    """Return how well the neighbourhood at an offset matches this one, from 0 to 15.

    It is 0 if the first reference differs there. Otherwise it is 1 plus the number of matching
    neighbours, with the left and the upper one counted twice.
    """
    levels = canvas.levels
    if at(levels, place + canvas.plane) != at(levels, place + canvas.plane - offset):
        return 0
    likeness = 1
    for index in range(NEAREST):
        neighbour = place + search.nearest[index]
        is_same = at(levels, neighbour) == at(levels, neighbour - offset)
        likeness += is_same * (2 if index < 2 else 1)
    return likeness


@compiled
def look_up(far: Far, canvas: Canvas, place: int, column: int, predicted: int) -> None:
    """Find the slot of each context, and how much each offset's surroundings are like these."""
    search = far.search[0]
    search.hashes[0] = 0
    for context in range(CONTEXTS):
        hashed = search.hashes[search.parents[context]]
        for index in range(search.sizes[context]):
            hashed = _mix(hashed, at(canvas.levels, place + search.neighbours[context, index]))
        if context == _PREDICTED:
            hashed = _mix(hashed, predicted)
        search.hashes[context] = _mix(hashed ^ (hashed >> 32), context)

    for context in range(CONTEXTS):
        search.slots[context] = (search.hashes[context] >> 40) & (len(far.table) - 1)
        slot = at(far.table, search.slots[context])
        check = (search.hashes[context] >> 16) & 0xFFFFFF
        if slot.check != check:  # another pattern had this slot
            slot.check = check
            for rank in range(KEPT):
                slot.counts[rank] = 0

    for which in range(OFFSETS):
        # Entry `column` is the left neighbour's offset, and the next is still the upper one's.
        search.offsets[which] = far.offsets[column + which]
        search.likeness[which] = _likeness(search, canvas, place, search.offsets[which])
    search.better = search.likeness[1] > search.likeness[0]


@inlined
def _count(slot: Record, level: int) -> None:
    """Move a level to the front of a slot. If it is new there, the oldest one goes."""
    rank = 0
    while rank < KEPT - 1 and slot.levels[rank] != level:
        rank += 1
    count = slot.counts[rank] if slot.levels[rank] == level else 0
    for later in range(rank, 0, -1):
        slot.levels[later] = slot.levels[later - 1]
        slot.counts[later] = slot.counts[later - 1]
    slot.levels[0] = level
    slot.counts[0] = count + 1
    if slot.counts[0] == _MAX_COUNT:
        for rank in range(KEPT):
            slot.counts[rank] = (slot.counts[rank] + 1) >> 1


@compiled
def learn_far(far: Far, canvas: Canvas, place: int, column: int, level: int) -> None:
    """Keep the best offset that gives this level, and count the level in each slot."""
    search = far.search[0]
    best = search.offsets[search.better]
    best_likeness = -1
    for which in range(OFFSETS):
        is_right = at(canvas.levels, place - search.offsets[which]) == level
        if is_right and search.likeness[which] > best_likeness:
            best = search.offsets[which]
            best_likeness = search.likeness[which]

    # The largest context whose latest level was this one may know a better offset.
    for context in range(CONTEXTS - 1, -1, -1):
        slot = at(far.table, search.slots[context])
        if slot.counts[0] and slot.levels[0] == level:
            offset = place - slot.place
            if _likeness(search, canvas, place, offset) > best_likeness:
                best = offset
            break
    far.offsets[column + 1] = best

    for context in range(CONTEXTS):
        slot = at(far.table, search.slots[context])
        _count(slot, level)
        slot.place = place
