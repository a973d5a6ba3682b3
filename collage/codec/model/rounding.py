"""How the encoder rounds. No decoder depends on it, but a model is trained for it."""

import numpy as np

from collage.codec.model.layout import COMPANDED

TRADE_OFF = 7.5  # λ: the bits that a squared error of one step is worth
SLOPE_TRUST = 0.7  # rate slopes overstate what a whole step does
DEAD_ZONE = 0.4  # below it, a residual is always rounded to zero
PRICED = 15  # from this magnitude on, one more is taken to cost no bits

# What the companded magnitude gains from each magnitude to the next.
GROWTH = np.diff(COMPANDED)[: PRICED + 1].astype(np.float32)
