"""What a .clg file says about its image and how that was coded. Nothing here needs NumPy.

A file comes from one of two coders. A *picture* has 8-bit grey or RGB samples, and perhaps alpha. A
*raster* has any number of bands of any type, and its header also has a `Coding`.
"""

from dataclasses import dataclass
from typing import NamedTuple

from collage.codec.format.sections import SECTION
from collage.images.layout import Layout

MAX_STEP_INDEX = 4095
MAX_TILT = 31
MAX_CHROMA_GAIN = 32

Rotation = tuple[int, int, int]
"""A rotation vector away from the standard colour axes, in units of 1/128 radian."""


class Perceptual(NamedTuple):
    """The settings of `tune="perceptual"`.

    Attributes:
        luma_tilt: How fast the step of the luma grows with frequency.
        chroma_tilt: The same for the chroma.
        chroma_gain: The chroma is multiplied by 2^(gain/16) before it is coded.
    """

    luma_tilt: int
    chroma_tilt: int
    chroma_gain: int

    @property
    def tilts(self) -> tuple[int, int]:
        """The tilts of the luma and of the chroma."""
        return self.luma_tilt, self.chroma_tilt

    @property
    def is_valid(self) -> bool:
        """Whether the values lie within the format's limits."""
        tilts_fit = all(0 <= tilt <= MAX_TILT for tilt in self.tilts)
        return tilts_fit and abs(self.chroma_gain) <= MAX_CHROMA_GAIN


@dataclass(frozen=True)
class Coding:
    """How the bands of a raster were coded. Bands count from 0.

    Attributes:
        unit: The span, in the data's units, that the model takes for black to white. Steps are
            relative to it.
        gains: The factor by which each band is multiplied before it is coded.
        stretch: Each band's black and white, for showing it.
        exact: The bands that are stored without the model, and so without loss.
        alpha: The one of those that is true transparency.
        max_error: The bound on the error, if one was asked for. Of several, it is the largest.
        rmse: The root mean square error that was asked for.
        classes: Further bands that hold labels, and must not be blended at another scale.
        band_errors: Each band's own bound, if they differ.
        max_relative_error: The bound on the error as a share of each sample's magnitude.
        in_place_of: If the file is lossless only because that is smaller than what was asked for,
            the step index of that lossy file.
    """

    unit: float
    gains: tuple[float, ...]
    stretch: tuple[tuple[float, float], ...]
    exact: tuple[int, ...] = ()
    alpha: int | None = None
    max_error: float | None = None
    rmse: float | None = None
    classes: tuple[int, ...] = ()
    band_errors: tuple[float, ...] = ()
    max_relative_error: float | None = None
    in_place_of: int | None = None

    @property
    def is_bounded(self) -> bool:
        """Whether there is a bound of either kind."""
        return self.max_error is not None or self.max_relative_error is not None

    def bound_of(self, band: int) -> float | None:
        """Return the absolute bound that was asked for a band, or None."""
        return self.band_errors[band] if self.band_errors else self.max_error

    @property
    def lossy(self) -> list[int]:
        """The bands that go through the model."""
        return [band for band in range(len(self.gains)) if band not in self.exact]


@dataclass(frozen=True)
class Header:
    """Everything in a file but its sections.

    Attributes:
        layout: The size, the type and the metadata of the image.
        model: The identity of the model that it was coded with.
        step_index: The quantiser's step.
        transparent: Whether its 8-bit picture has alpha.
        coding: How a raster was coded, or None for a plain picture.
        rotation: The colour axes of a plain picture.
        perceptual: The settings of the perceptual tune, or None.
        made_for_bpp: Whether the step was found for a size, and not given as a quality.
        stripped: Whether metadata was left out on request.
        section: The longest side of a section, which is one of `SECTION_SIDES`.
    """

    layout: Layout
    model: bytes
    step_index: int
    transparent: bool = False
    coding: Coding | None = None
    rotation: Rotation = (0, 0, 0)
    perceptual: Perceptual | None = None
    made_for_bpp: bool = False
    stripped: bool = False
    section: int = SECTION

    @property
    def is_raster(self) -> bool:
        """Whether the file is from the raster coder, and not from the picture coder."""
        return self.coding is not None

    @property
    def mode(self) -> str:
        """The mode of its 8-bit picture: L, LA, RGB or RGBA."""
        return picture_mode(self.layout.shows_grey, self.transparent)

    @property
    def tune(self) -> str:
        """Either "psnr" or "perceptual"."""
        return "perceptual" if self.perceptual else "psnr"

    @property
    def max_error(self) -> float | None:
        """The bound that holds for its samples, or None if there is none."""
        if self.coding is None:
            return None
        return self.coding.max_error if self.coding.lossy else 0.0

    @property
    def band_errors(self) -> tuple[float, ...] | None:
        """Each band's bound, or None unless they differ."""
        return self.coding.band_errors or None if self.coding else None

    @property
    def max_relative_error(self) -> float | None:
        """The relative bound that it was made for, or None."""
        return self.coding.max_relative_error if self.coding else None

    @property
    def rmse(self) -> float | None:
        """The root mean square error that it was made for, or None."""
        return self.coding.rmse if self.coding else None

    @property
    def alpha(self) -> int | None:
        """The band that is true transparency, or None."""
        return self.coding.alpha if self.coding else self.layout.alpha

    @property
    def stretch(self) -> tuple[tuple[float, float], ...]:
        """Each band's black and white, for showing it."""
        return self.coding.stretch if self.coding else ((0, 255),) * len(self.layout.bands)


def picture_mode(grey: bool, transparent: bool) -> str:
    """Return L, LA, RGB or RGBA."""
    colours = "L" if grey else "RGB"
    return f"{colours}A" if transparent else colours
