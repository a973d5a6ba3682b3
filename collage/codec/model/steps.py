"""The quantiser's step: one size for the file, and for the eye a factor by place and another by frequency."""

from dataclasses import dataclass

import numpy as np

from collage.codec.model.blocks import blocks
from collage.codec.model.layout import COARSE, FINE, UNIT, Level

MAX_OFFSET = 8
# Quarter-octaves, on the context model's grid so that products with them are exact.
FACTORS = (np.rint(UNIT * 2 ** (np.arange(-MAX_OFFSET, MAX_OFFSET + 1) / 4)) / UNIT).astype(
    np.float32
)


def step_size(index: float) -> float:
    """The step Δ for pixels in 0..1. Indexes run from 0 to 4095, 512 to the octave."""
    return 2 ** (index / 512 - 7)


def coarseness(index: int) -> float:
    """The step index as the networks see it: on the context model's grid, within about ±2."""
    return (min(max(index, 256), 3584) // 16 - 120) / UNIT


@dataclass(frozen=True)
class Steps:
    """The steps of one section.

    offsets: whole numbers (height/32, width/32) within ±8, in quarter-octaves from the step of `index`.
    tilts: for luma and for chroma, how fast the step grows with frequency. 0 is flat.
    """

    index: int
    offsets: np.ndarray
    tilts: tuple[int, int] = (0, 0)

    @classmethod
    def flat(cls, index: int, width: int, height: int) -> "Steps":
        return cls(index, np.zeros(blocks(width, height), int))

    @property
    def size(self) -> float:
        return step_size(self.index)

    @property
    def is_flat(self) -> bool:
        return not (any(self.tilts) or self.offsets.any())

    def _offsets(self, level: Level) -> np.ndarray:
        cells = 1 if level is COARSE else COARSE.size
        return self.offsets.repeat(cells, 0).repeat(cells, 1)

    def by_place(self, level: Level) -> np.ndarray:
        """float32 (row, column, 1): each cell's factor."""
        return FACTORS[self._offsets(level) + MAX_OFFSET][..., None]

    def by_frequency(self, level: Level) -> np.ndarray:
        """float32 (coefficient,): each coefficient's factor, on the grid."""
        if level is COARSE:
            return np.ones(level.count, np.float32)
        channel, u, v = np.unravel_index(FINE.order, (3, FINE.size, FINE.size))
        tilts = np.where(channel, self.tilts[1], self.tilts[0])
        return (np.rint(UNIT * (1 + np.hypot(u, v)) ** (tilts / 16)) / UNIT).astype(np.float32)

    def conditions(self, level: Level) -> np.ndarray:
        """float32 (row, column, 4): the steps as the networks see them, on the grid and within about ±2."""
        offsets = self._offsets(level)
        values = np.broadcast_arrays(
            coarseness(self.index), offsets / 4, self.tilts[0] / 8, self.tilts[1] / 8
        )
        return np.stack(values, -1).astype(np.float32)
