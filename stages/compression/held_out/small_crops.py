"""The small crops on which COIN is trained to convergence, and what counts as converged."""

from collections.abc import Sequence
from itertools import pairwise

from PIL import Image

from collage.arrays.extent import central_crop
from collage.support.errors import CollageError
from stages.compression.held_out import held_out_images
from stages.compression.schema import CoinConvergence

# COIN has converged once its last `FLAT_DOUBLINGS` doublings of the steps have each gained less
# than `FLAT_GAIN_DB`. With only one doubling, a single unlucky training could end the curve.
FLAT_GAIN_DB = 0.1
FLAT_DOUBLINGS = 2


def small_crops(settings: CoinConvergence) -> dict[int, Image.Image]:
    """Return the middle of each of the chosen test crops, by ascending number.

    Raises:
        CollageError: If there is no test crop with one of the numbers.
    """
    images = list(held_out_images())
    if max(settings.crops) >= len(images):
        raise CollageError(f"coin_convergence.crops: the last test crop is {len(images) - 1}")
    return {
        number: central_crop(images[number], settings.size) for number in sorted(settings.crops)
    }


def is_flat(psnrs: Sequence[float]) -> bool:
    """Return whether a curve has flattened, given its PSNR after each doubling of the steps."""
    gains = [later - earlier for earlier, later in pairwise(psnrs)]
    if len(gains) < FLAT_DOUBLINGS:
        return False
    return max(gains[-FLAT_DOUBLINGS:]) < FLAT_GAIN_DB
