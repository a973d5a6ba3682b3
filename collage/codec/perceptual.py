"""`tune="perceptual"`: where the eye forgives an error, the step is larger."""

import numpy as np

from collage.codec.format.header import Perceptual
from collage.codec.model.blocks import BLOCK
from collage.codec.model.layout import COARSE, FINE
from collage.codec.model.steps import MAX_OFFSET

# Stronger tilts score a little higher in SSIMULACRA2, but the picture is visibly softer.
LUMA_TILT, CHROMA_TILT, CHROMA_GAIN = 5, 9, 2
MASKING = 0.2  # the power of a block's contrast by which its step grows
FLOOR, USUAL = 0.004, 0.04  # of that contrast


def _strength(step_index: int) -> float:
    """Towards quality 100 no error shows anyway, and the tune fades into that for PSNR."""
    return float(np.interp(step_index, (100, 900), (0, 1)))


def settings(step_index: int) -> Perceptual:
    return Perceptual(
        *(round(_strength(step_index) * value) for value in (LUMA_TILT, CHROMA_TILT, CHROMA_GAIN))
    )


def offsets_for(luma: np.ndarray, step_index: int) -> np.ndarray:
    """luma: (height, width) for pixels in 0..1. To whole quarter-octaves, one for each block that it touches."""
    luma = np.pad(luma, [(0, -side % BLOCK) for side in luma.shape], "edge")
    rows, columns = (side // FINE.size for side in luma.shape)
    contrast = (
        luma.reshape(rows, FINE.size, columns, FINE.size)
        .swapaxes(1, 2)
        .reshape(rows, columns, -1)
        .std(2)
    )
    octaves = np.log2((contrast + FLOOR) / USUAL).reshape(
        -1, COARSE.size, columns // COARSE.size, COARSE.size
    )
    offsets = 4 * MASKING * _strength(step_index) * octaves.mean((1, 3))
    return np.rint(offsets).clip(-MAX_OFFSET, MAX_OFFSET).astype(int)
