"""Coding a flag by how often it was false and true before, in the same situation."""

import numpy as np

from collage.codec.kernels.compiling import inlined
from collage.codec.kernels.range_coder import TOTAL, Coder, code_flag

_MAX_RARE_COUNT = 12


@inlined
def code_counted(coder: Coder, counts: np.ndarray, flag: bool) -> bool:
    """Write or read a flag, given how often it was false (`counts[0]`) and true (`counts[1]`)."""
    # The Krichevsky–Trofimov estimate. The 1 and the 2 below keep both outcomes possible.
    share = (counts[1] + 0.5) / (counts[0] + counts[1] + 1)
    return code_flag(coder, flag, 1 + int(share * (TOTAL - 2)))


@inlined
def count(counts: np.ndarray, flag: bool) -> None:
    """Count a flag, and halve the counts once even the rarer value is well known."""
    counts[int(flag)] += 1
    if min(counts[0], counts[1]) > _MAX_RARE_COUNT:
        counts[0] >>= 1
        counts[1] >>= 1
