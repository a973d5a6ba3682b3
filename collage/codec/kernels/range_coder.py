"""A range coder with 64 bits of state and 32-bit words. It writes the same words as constriction.

A symbol is an interval of the integers below `TOTAL`, whose length is proportional to the symbol's
probability. The encoder calls `narrow` with it. The decoder calls `quantile`, finds the symbol
whose interval holds that number, and then calls `narrow` too.
"""

from typing import NamedTuple

import numpy as np

from collage.codec.kernels.compiling import compiled, inlined, int64, records

PRECISION = 24
TOTAL = 1 << PRECISION

_STATE = np.dtype(
    [
        ("lower", "u8"),  # encoding: the start of the range. Decoding: how far in it the data lie
        ("range", "u8"),
        ("position", "i8"),  # how many words have been written or read, also beyond the last
        ("is_decoding", "?"),
        ("is_damaged", "?"),
    ],
    align=True,
)

# numba turns a mix of signed and unsigned 64-bit numbers into floats, so these are unsigned.
_PRECISION = np.uint64(PRECISION)
_WORD_BITS = np.uint64(32)
_WORD_MAX = np.uint64(2**32 - 1)
_FULL_RANGE = 2**64 - 1


class Coder(NamedTuple):
    """An encoder or a decoder.

    Attributes:
        state: One record of the fields above.
        words: uint32. An encoder that runs out of them goes on counting, but writes no more.
    """

    state: np.ndarray
    words: np.ndarray


def encoder(capacity: int) -> Coder:
    """Return an encoder that has room for `capacity` words."""
    state = records(_STATE, 1)
    state["range"] = _FULL_RANGE
    return Coder(state, np.zeros(capacity, np.uint32))


def decoder(words: np.ndarray) -> Coder:
    """Return a decoder of these words. It reads zeros beyond their end."""
    padded = [*words[:2].tolist(), 0, 0]
    first, second = padded[:2]
    state = records(_STATE, 1)
    state["lower"] = first << 32 | second
    state["range"] = _FULL_RANGE
    state["position"] = 2
    state["is_decoding"] = True
    return Coder(state, words.astype(np.uint32))


def finish(coder: Coder) -> np.ndarray | None:
    """Return an encoder's words, or None if they did not fit. The encoder stays as it is."""
    lower = int(coder.state["lower"][0])
    size = int(coder.state["range"][0])
    position = int(coder.state["position"][0])
    if position > len(coder.words):
        return None
    words = coder.words[:position].copy()
    if size == _FULL_RANGE:
        return words

    # Round the start of the range up to a whole word, which gives a point inside the range.
    carry, last_word = divmod((lower + 2**32 - 1) >> 32, 2**32)
    if carry:
        last_with_room = np.flatnonzero(words != _WORD_MAX)[-1]
        words[last_with_room:] += 1  # the words after it are all ones, and wrap around to zero
    # If the range ends within that word, a zero word keeps the point inside it, whatever follows.
    end_word = ((lower + size) >> 32) % 2**32
    ending = [last_word, 0] if end_word == last_word else [last_word]
    return np.concatenate([words, np.array(ending, np.uint32)])


@inlined
def is_decoding(coder: Coder) -> bool:
    """Return whether the coder reads, and does not write."""
    return coder.state[0].is_decoding


@inlined
def quantile(coder: Coder) -> int:
    """Return a number below `TOTAL` that lies in the interval of a decoder's next symbol."""
    state = coder.state[0]
    number = int64(state.lower // (state.range >> _PRECISION))
    if number >= TOTAL:
        state.is_damaged = True
        return TOTAL - 1
    return number


@inlined
def narrow(coder: Coder, start: int, stop: int) -> None:
    """Write the symbol that has the interval from `start` to before `stop`, or move past it."""
    state = coder.state[0]
    scale = state.range >> _PRECISION
    skipped = scale * np.uint64(start)
    state.range = scale * np.uint64(stop - start)
    if state.is_decoding:
        state.lower -= skipped
    else:
        state.lower += skipped
        if state.lower < skipped:  # the sum has wrapped around
            _carry(coder)
    if state.range <= _WORD_MAX:
        _next_word(coder)


@compiled
def _carry(coder: Coder) -> None:
    """Add one to the number that the words so far spell."""
    for position in range(min(coder.state[0].position, len(coder.words)) - 1, -1, -1):
        coder.words[position] += 1
        if coder.words[position] != 0:
            break


@compiled
def _next_word(coder: Coder) -> None:
    """Widen the range by 32 bits, and write the word that leaves it or read the one that enters."""
    state = coder.state[0]
    settled = state.lower >> _WORD_BITS
    state.lower <<= _WORD_BITS
    state.range <<= _WORD_BITS
    if state.position < len(coder.words):
        if state.is_decoding:
            state.lower |= np.uint64(coder.words[state.position])
        else:
            coder.words[state.position] = settled
    state.position += 1


@compiled
def code_flag(coder: Coder, flag: bool, chance: int) -> bool:
    """Write or read a flag, and return it. It is true with the probability `chance / TOTAL`."""
    state = coder.state[0]
    if state.is_decoding:
        flag = state.lower < (state.range >> _PRECISION) * np.uint64(chance)
    start = 0 if flag else chance
    stop = chance if flag else TOTAL
    narrow(coder, start, stop)
    return flag


@compiled
def code_uniform(coder: Coder, number: int, count: int) -> int:
    """Write or read one of the `count` numbers from 0, at most `TOTAL`, and return it."""
    share = TOTAL // count
    if is_decoding(coder):
        number = min(quantile(coder) // share, count - 1)
    stop = TOTAL if number == count - 1 else (number + 1) * share
    narrow(coder, number * share, stop)
    return number
