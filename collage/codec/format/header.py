"""What a .clg file says about its image. Nothing here needs NumPy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from collage.codec.format.description import Description
from collage.images.geo import INFO_KEY, Georeference
from collage.support.errors import CollageError, warn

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
        return (
            0 <= min(self[:2]) <= max(self[:2]) <= MAX_TILT
            and abs(self.chroma_gain) <= MAX_CHROMA_GAIN
        )


@dataclass(frozen=True)
class Header:
    """grey and alpha: of a raster, they describe its 8-bit picture. early_tags: the georeferencing of version 2."""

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
    exif: bytes = b""
    xmp: bytes = b""
    raster: Description | None = None
    early_tags: Mapping[int, Any] | None = None

    @property
    def bands(self) -> int:
        return len(self.raster.layout.bands) if self.raster else len(self.mode)

    def georeference(self) -> Georeference | None:
        if not self.early_tags:
            return self.place
        try:
            from collage.images.gdal.places import place_from_tags
        except CollageError as error:
            warn(f"the georeferencing was dropped: {error}")
            return None
        return place_from_tags((self.width, self.height), self.early_tags)

    def metadata(self) -> dict[Any, Any]:
        """As in a PIL image's `info`."""
        return {
            "icc_profile": self.profile,
            INFO_KEY: self.georeference(),
            "exif": self.exif,
            "xmp": self.xmp,
        }

    @property
    def mode(self) -> str:
        return ("L" if self.grey else "RGB") + "A" * self.alpha
