"""The quantiser's step sizes.

A file has one step. Under perceptual tuning, it is multiplied by one factor that varies from block
to block, and by another that grows with frequency.
"""

from dataclasses import dataclass

import numpy as np

from collage.codec.model.blocks import blocks
from collage.codec.model.fixed_point import UNIT, snap_to_grid
from collage.codec.model.layout import COARSE, FINE, Level

MAX_OFFSET = 8

_INDEXES_PER_OCTAVE = 512
_FINEST_OCTAVE = -7
_OFFSETS_PER_OCTAVE = 4
_TILT_PER_POWER = 16  # at this tilt, the step is proportional to 1 + frequency

# Factors lie on the context model's grid, so that products with them are exact.
_OFFSET_FACTORS = snap_to_grid(2 ** (np.arange(-MAX_OFFSET, MAX_OFFSET + 1) / _OFFSETS_PER_OCTAVE))

# The networks see the step index clamped to a range, and counted from the middle of that.
_LOWEST_SEEN_INDEX = 256
_HIGHEST_SEEN_INDEX = 3584
_MIDDLE_SEEN_INDEX = 1920
_INDEXES_PER_GRID_POINT = 16
_SEEN_TILT_UNIT = 8


def step_size(index: float) -> float:
    """The step Δ for pixels in 0..1. Indexes run from 0 to 4095, and 512 more double the step."""
    return 2 ** (index / _INDEXES_PER_OCTAVE + _FINEST_OCTAVE)


def coarseness(index: int) -> float:
    """The step index as the networks see it: on the context model's grid, within about ±2."""
    clamped = min(max(index, _LOWEST_SEEN_INDEX), _HIGHEST_SEEN_INDEX)
    grid_points = (clamped - _MIDDLE_SEEN_INDEX) // _INDEXES_PER_GRID_POINT
    return grid_points / UNIT


@dataclass(frozen=True)
class Steps:
    """The steps of one section.

    Attributes:
        index: The file's step index.
        offsets: Integers of shape (height/32, width/32), within ±MAX_OFFSET. They say by how many
            quarter-octaves each block's step is larger than the file's.
        tilts: For luma and for chroma, how fast the step grows with frequency. 0 is not at all.
    """

    index: int
    offsets: np.ndarray
    tilts: tuple[int, int] = (0, 0)

    @classmethod
    def flat(cls, index: int, width: int, height: int) -> "Steps":
        """The same step for every coefficient of a section of this size."""
        return cls(index, np.zeros(blocks(width, height), int))

    @property
    def size(self) -> float:
        """The file's step, for pixels in 0..1."""
        return step_size(self.index)

    @property
    def is_flat(self) -> bool:
        """Whether every coefficient has the file's step."""
        return not any(self.tilts) and not self.offsets.any()

    def by_place(self, level: Level) -> np.ndarray:
        """Each cell's factor, as float32 (row, column, 1)."""
        return _OFFSET_FACTORS[self._cell_offsets(level) + MAX_OFFSET][..., None]

    def by_frequency(self, level: Level) -> np.ndarray:
        """Each coefficient's factor, as float32 (coefficient,)."""
        if level is COARSE:
            return np.ones(level.count, np.float32)
        luma_tilt, chroma_tilt = self.tilts
        channel, u, v = np.unravel_index(FINE.order, (3, FINE.size, FINE.size))
        tilts = np.where(channel == 0, luma_tilt, chroma_tilt)
        return snap_to_grid((1 + np.hypot(u, v)) ** (tilts / _TILT_PER_POWER))

    def conditions(self, level: Level) -> np.ndarray:
        """The steps as the networks see them, on the grid and within about ±2.

        Returns:
            float32 (row, column, 4): the coarseness, the cell's offset, and the two tilts.
        """
        luma_tilt, chroma_tilt = self.tilts
        values = np.broadcast_arrays(
            coarseness(self.index),
            self._cell_offsets(level) / _OFFSETS_PER_OCTAVE,
            luma_tilt / _SEEN_TILT_UNIT,
            chroma_tilt / _SEEN_TILT_UNIT,
        )
        return np.stack(values, axis=-1).astype(np.float32)

    def _cell_offsets(self, level: Level) -> np.ndarray:
        if level is COARSE:
            return self.offsets
        return self.offsets.repeat(COARSE.size, axis=0).repeat(COARSE.size, axis=1)
