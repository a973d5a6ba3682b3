"""The bins in which magnitudes share a probability. A model holds 64 tables of counts over them."""

import numpy as np

COUNT = 64
PRECISION = 2**24  # of constriction's range coder
MAX_MAGNITUDE = 8191  # that the tables span

# Single values up to 15, then four bins an octave.
EDGES = np.array(
    [
        *range(16),
        *((4 + step) << shift for shift in range(2, 11) for step in range(4)),
        MAX_MAGNITUDE + 1,
    ]
)
SINGLE = 16
BINS = len(EDGES) - 1
BIN_OF = np.repeat(np.arange(BINS), np.diff(EDGES))  # by magnitude
BIN_SIZES = np.concatenate([[1], 2 * np.diff(EDGES)[1:]])  # symbols of both signs
