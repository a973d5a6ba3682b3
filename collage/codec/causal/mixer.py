"""Logistic mixing: combining many predictions of a flag into one probability, and learning online.

A *witness* sums up what it knows as a small number, its state. Two counters for each state learn
how often the flag was false and true in it, and their log odds are an input of the mixer. The
mixer has several sets of weights. The caller chooses a row from each, and the rows are added.
"""

import numpy as np

from collage.codec.kernels.compiling import Record, inlined, records
from collage.codec.kernels.range_coder import TOTAL, Coder, code_flag
from collage.codec.kernels.vectors import LANES, load, store, total

WITNESSES = 16  # they fill the first inputs, and the caller sets the others
PRIOR = WITNESSES  # the input that starts with the largest weight
SETS = 4

_STATES = 512
_CHOICES = 256
_ONE = np.float32(1)
_BITS_OF_ONE = 127 << 23  # the bit pattern of the float32 1.0
_MAX_LOG_ODDS = np.float32(18)
_PRIOR_COUNT = np.float32(2)
_MAX_RARE_COUNT = np.float32(8)  # beyond which both counts of a state fade
_KEPT_COUNT = np.float32(0.75)
_FINAL_RATE = np.float32(0.0005)
_EXTRA_RATE = np.float32(0.002)  # added to the learning rate at the start
_SLOWING = np.float32(0.00005)  # the extra rate has halved after 1 / _SLOWING flags

_MIXER = np.dtype(
    [
        ("inputs", "f4", LANES),
        ("weights", "f4", (SETS, _CHOICES, LANES)),
        ("counters", "f4", (WITNESSES, _STATES, 2)),
        ("states", "i8", WITNESSES),
        ("choices", "i8", SETS),
        ("seen", "i8"),  # how many flags were coded
    ]
)


def new_mixer() -> np.ndarray:
    """Return one record, the state at the start of an array."""
    mixer = records(_MIXER, 1)
    mixer["weights"][0, 0, :, :WITNESSES] = 0.1
    mixer["weights"][0, 0, :, PRIOR] = 0.3
    return mixer


@inlined
def log2(number: np.float32) -> np.float32:
    """Approximate the logarithm by straight lines between the powers of two.

    A float's bits, read as an integer, are just that: the exponent, and then 23 bits of fraction.
    """
    bits = np.float32(number).view(np.int32)
    return np.float32(bits - _BITS_OF_ONE) * np.float32(2**-23)


@inlined
def _exp2(power: np.float32) -> np.float32:
    """Undo `log2`."""
    bits = int(power * np.float32(2**23)) + _BITS_OF_ONE
    return np.int32(bits).view(np.float32)


@inlined
def code_mixed(coder: Coder, mixer: Record, flag: bool) -> bool:
    """Write or read a flag, once the mixer's states, choices and last inputs are set."""
    for witness in range(WITNESSES):
        counts = mixer.counters[witness, mixer.states[witness]]
        mixer.inputs[witness] = log2((counts[1] + _PRIOR_COUNT) / (counts[0] + _PRIOR_COUNT))
    inputs = load(mixer.inputs)
    weights = load(mixer.weights[0, mixer.choices[0]])
    for which in range(1, SETS):
        weights += load(mixer.weights[which, mixer.choices[which]])
    log_odds = total(inputs * weights)
    odds = _exp2(min(max(log_odds, -_MAX_LOG_ODDS), _MAX_LOG_ODDS))
    probability = odds / (odds + _ONE)

    flag = code_flag(coder, flag, int(probability * np.float32(TOTAL)))

    # Learn: one step of gradient descent on the log loss, and then update the counters.
    mixer.seen += 1
    rate = _FINAL_RATE + _EXTRA_RATE / (_ONE + np.float32(mixer.seen) * _SLOWING)
    error = np.float32(flag) - probability
    step = inputs * (error * rate)
    for which in range(SETS):
        chosen = mixer.weights[which, mixer.choices[which]]
        store(chosen, load(chosen) + step)
    for witness in range(WITNESSES):
        counts = mixer.counters[witness, mixer.states[witness]]
        counts[int(flag)] += _ONE
        if min(counts[0], counts[1]) > _MAX_RARE_COUNT:
            counts[0] *= _KEPT_COUNT
            counts[1] *= _KEPT_COUNT
    return flag
