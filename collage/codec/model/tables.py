"""The layout of a model's probability tables.

A model has 64 symmetric distributions over the integers, from almost surely zero to very wide. The
magnitudes are grouped into bins, within which all symbols are equally likely. A table holds one
count for each bin.
"""

import numpy as np

COUNT = 64  # the number of tables
PRECISION = 2**24  # the denominator of the range coder's probabilities
MAX_MAGNITUDE = 8191  # the largest that the tables span
SINGLE = 16  # each magnitude below this has a bin to itself

# From there on, each octave has four bins.
_WIDE_BIN_STARTS = [start * 2**octave for octave in range(9) for start in (16, 20, 24, 28)]
EDGES = np.array([*range(SINGLE), *_WIDE_BIN_STARTS, MAX_MAGNITUDE + 1])
BINS = len(EDGES) - 1
BIN_OF = np.repeat(np.arange(BINS), np.diff(EDGES))  # by magnitude
BIN_SIZES = np.concatenate([[1], 2 * np.diff(EDGES)[1:]])  # the symbols in a bin, of both signs
