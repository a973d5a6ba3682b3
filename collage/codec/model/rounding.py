"""How the encoder rounds. No decoder depends on this, but a model is trained for it.

The encoder takes the integer below or above each residual, whichever gives the lower
bits + TRADE_OFF · squared error. The bits are those of the symbol itself, and an estimate of what
it will cost the later passes: its *rate slope* times the growth of its companded magnitude.
"""

import numpy as np

from collage.codec.model.fixed_point import COMPANDED

TRADE_OFF = 7.5  # λ: the bits that a squared error of one step is worth
DEAD_ZONE = 0.4  # a smaller residual is always rounded to zero
MAX_PRICED = 15  # from this magnitude on, a larger symbol is assumed to cost no more bits itself

_SLOPE_DISCOUNT = 0.7  # rate slopes overstate the effect of a whole step
# By magnitude: the factor on the rate slope for rounding up to the next magnitude.
SLOPE_FACTORS = _SLOPE_DISCOUNT * np.diff(COMPANDED)[: MAX_PRICED + 1].astype(np.float32)
