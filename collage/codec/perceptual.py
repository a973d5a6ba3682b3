"""`tune="perceptual"`: the step is larger where the eye forgives an error."""

import numpy as np

from collage.codec.format.header import Perceptual
from collage.codec.model.blocks import BLOCK
from collage.codec.model.layout import COARSE, FINE
from collage.codec.model.steps import MAX_OFFSET

# Stronger tilts score a little higher in SSIMULACRA2, but the picture is visibly softer.
FULL_STRENGTH = Perceptual(luma_tilt=5, chroma_tilt=9, chroma_gain=2)
MASKING = 0.2  # a block's step grows with this power of its contrast
CONTRAST_FLOOR = 0.004
USUAL_CONTRAST = 0.04  # at which the step is the file's own

_OFFSETS_PER_OCTAVE = 4
_FADE = (100, 900)  # the step indexes at which the tune is off, and fully on


def settings(step_index: int) -> Perceptual:
    """Return the tilts and the chroma gain for a file at this step."""
    return Perceptual(*(round(_strength(step_index) * value) for value in FULL_STRENGTH))


def offsets_for(luma: np.ndarray, step_index: int) -> np.ndarray:
    """Return each block's offset of the step, in whole quarter-octaves.

    Args:
        luma: Shape (height, width), for pixels in 0..1.
        step_index: The file's step.
    """
    luma = np.pad(luma, [(0, -side % BLOCK) for side in luma.shape], "edge")
    rows, columns = (side // FINE.size for side in luma.shape)
    cells = luma.reshape(rows, FINE.size, columns, FINE.size).swapaxes(1, 2)
    contrast = cells.reshape(rows, columns, -1).std(2)  # of each cell of 8×8 px
    cell_octaves = np.log2((contrast + CONTRAST_FLOOR) / USUAL_CONTRAST)

    block_side = COARSE.size  # in cells
    by_block = cell_octaves.reshape(-1, block_side, columns // block_side, block_side)
    block_octaves = by_block.mean((1, 3))
    offsets = _OFFSETS_PER_OCTAVE * MASKING * _strength(step_index) * block_octaves
    return np.rint(offsets).clip(-MAX_OFFSET, MAX_OFFSET).astype(int)


def _strength(step_index: int) -> float:
    """Towards quality 100 no error shows anyway, so the tune fades to the PSNR tune."""
    return float(np.interp(step_index, _FADE, (0, 1)))
