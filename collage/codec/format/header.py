"""What a .clg file says about its image. Nothing here needs NumPy."""

from dataclasses import dataclass
from typing import NamedTuple

from collage.images.geo import Georeference

MAX_STEP_INDEX = 4095
MAX_TILT = 31
MAX_CHROMA_GAIN = 32

# A rotation vector away from the standard colour axes, in units of 1/128 radian.
Rotation = tuple[int, int, int]


class Perceptual(NamedTuple):
    """Steps for the eye. Tilts: how fast they grow with frequency. Chroma is scaled by 2^(gain/16) before coding."""

    luma_tilt: int
    chroma_tilt: int
    chroma_gain: int

    @property
    def is_valid(self) -> bool:
        return 0 <= min(self[:2]) <= max(self[:2]) <= MAX_TILT and abs(self.chroma_gain) <= MAX_CHROMA_GAIN


@dataclass(frozen=True)
class Header:
    width: int
    height: int
    grey: bool
    model: bytes
    step_index: int
    rotation: Rotation
    profile: bytes = b""
    place: Georeference | None = None
    alpha: bool = False
    perceptual: Perceptual | None = None

    @property
    def mode(self) -> str:
        return ("L" if self.grey else "RGB") + "A" * self.alpha
