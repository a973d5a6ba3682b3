"""From arrays of any depth to an 8-bit image. All work goes strip by strip, since scenes are large."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from PIL import Image

from collage.arrays.extent import crop, strips
from collage.images.bands import USUAL_SHARE, usual_range
from collage.support.errors import Note

DEPTHS = (8, 10, 12, 14, 16)
CONTRAST_KEY = "contrast"  # in `info`: the share of the 8-bit range that a picture from deeper samples really uses
OUTLIERS = 1e-3  # the share of samples, such as hot pixels and glints, that may be clipped to save the rest

Curve = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Samples:
    """colour: (height, width, 1 or 3). alpha: (height, width). Both are integers or floats of any size.

    bits: how many of an integer's bits are in use, if that is known.
    missing: the value, in all bands, of a pixel that has no data. Such pixels, and NaNs, become transparent.
    alpha_is_band: whether the alpha is really a measurement, in the units of the colours.
    """

    colour: np.ndarray
    alpha: np.ndarray | None = None
    bits: int | None = None
    missing: float | None = None
    alpha_is_band: bool = False

    @classmethod
    def split(
        cls, pixels: np.ndarray, bits: int | None = None, missing: float | None = None
    ) -> "Samples":
        """From (height, width) or (height, width, 1 to 4), where a second or fourth band is alpha."""
        pixels = np.atleast_3d(pixels)
        if pixels.shape[2] % 2:
            return cls(pixels, None, bits, missing)
        return cls(pixels[..., :-1], pixels[..., -1], bits, missing)

    def to_image(self, note: Note) -> Image.Image:
        height, width, bands = self.colour.shape
        opacity = self._opacity()
        curve = self._curve(opacity, note)
        if (
            self.alpha_is_band
            and self.alpha is not None
            and opacity is not None
            and self.alpha.itemsize > 1
        ):
            for rows in self._strips():
                opacity[rows] = np.maximum(curve(self.alpha[rows]), self.alpha[rows] != 0)
        image = Image.new(
            ("L" if bands == 1 else "RGB") + "A" * (opacity is not None), (width, height)
        )
        for rows in strips(width, height):
            planes = [curve(self.colour[rows, :, band]) for band in range(bands)]
            planes += [] if opacity is None else [opacity[rows]]
            image.paste(
                Image.merge(image.mode, [Image.fromarray(plane) for plane in planes]),
                (0, rows.start),
            )
        if self.colour.itemsize > 1 and (contrast := _contrast(image)) < 0.5:
            image.info[CONTRAST_KEY] = contrast
        return image

    def _strips(self) -> list[slice]:
        return strips(self.colour.shape[1], self.colour.shape[0])

    def _opacity(self) -> np.ndarray | None:
        """uint8 (height, width), or None if there is neither alpha nor missing data."""
        floats = self.colour.dtype.kind == "f"
        if self.alpha is None and self.missing is None and not floats:
            return None
        opacity = np.full(self.colour.shape[:2], 255, np.uint8)
        curve = None if self.alpha is None else linear(0, opaque_level(self.alpha))
        for rows in self._strips():
            if self.alpha is not None and curve:
                opacity[rows] = curve(self.alpha[rows])
            if floats:
                opacity[rows][~np.isfinite(self.colour[rows]).all(2)] = 0
            if self.missing is not None:
                with np.errstate(over="ignore"):
                    opacity[rows][(self.colour[rows] == self.missing).all(2)] = 0
        return None if self.alpha is None and self.missing is None and opacity.all() else opacity

    def _visible(self, opacity: np.ndarray | None) -> Iterator[np.ndarray]:
        """The samples that count towards the range, as flat runs."""
        for rows in self._strips():
            part = self.colour[rows] if opacity is None else self.colour[rows][opacity[rows] > 0]
            with np.errstate(over="ignore"):
                part = part.ravel() if self.missing is None else part[part != self.missing]
            if part.size:
                yield part

    def _curve(self, opacity: np.ndarray | None, note: Note) -> Curve:
        kind = self.colour.dtype
        if kind == np.uint8:
            return (
                linear(0, 2**self.bits - 1) if self.bits and self.bits < 8 else lambda plane: plane
            )
        low, high = _bulk(self._visible(opacity), self.colour.size)
        black, white, how = _ends(kind, low, high, self.bits, self._visible(opacity))
        said = f"{8 * kind.itemsize}-bit {'floating-point ' * (kind.kind == 'f')}samples were reduced to 8 bits{how}"
        if clipped := sum(
            np.count_nonzero((part < black) | (part > white)) for part in self._visible(opacity)
        ):
            said += f"; {clipped:,} lay outside that and were clipped"
        if 0 < (levels := 255 * (high - low) / (white - black)) < 8:
            said += f"; the picture spans only {math.ceil(levels) + 1} levels"
        note(said)
        return linear(black, white)


def _ends(
    kind: np.dtype, low: float, high: float, bits: int | None, parts: Iterable[np.ndarray]
) -> tuple[float, float, str]:
    """Black, white, and how a warning puts that."""
    if kind.kind != "f" and (bits or 0 <= low <= high <= 65535):
        bits = bits or _bits_in_use(parts)
        return (
            0.0,
            2.0**bits - 1,
            f", taken as {bits}-bit data with {2**bits - 1} as white" * (bits != 16),
        )
    if 0 <= low <= high <= 1:
        return 0.0, 1.0, ""
    black, white = (low, high) if low < high else (low - abs(low), high + abs(high))
    return black, white, f", with {black:g} as black and {white:g} as white"


def plain_range(values: np.ndarray) -> tuple[float, float]:
    """The black and the white that a picture of these samples gets."""
    parts = [values] * bool(values.size)
    return _ends(values.dtype, *_bulk(parts, values.size), None, parts)[:2] if parts else (0.0, 1.0)


def _contrast(image: Image.Image) -> float:
    stride = max(image.height // 256, 1)
    rows = np.stack(
        [
            np.asarray(crop(image, 0, top, image.width, 1))[0]
            for top in range(0, image.height, stride)
        ]
    )
    bands = np.atleast_3d(rows).transpose(2, 0, 1)
    valid = bands[-1] > 0 if image.mode.endswith("A") else np.ones(bands.shape[1:], bool)
    spans = [
        np.ptp(usual_range(band, valid)) for band in bands[: len(image.mode.removesuffix("A"))]
    ]
    return max(*spans, 8) / 255 / USUAL_SHARE


def _bulk(parts: Iterable[np.ndarray], count: int) -> tuple[float, float]:
    """The least and the greatest sample, or those of all but a few if these few would flatten the rest."""
    stride = count // 2**20 | 1
    seen = [(part.min(), part.max(), part[::stride].astype(float)) for part in parts]
    if not seen:
        return 0, 0
    low, high = float(min(part[0] for part in seen)), float(max(part[1] for part in seen))
    lower, upper = np.quantile(
        np.concatenate([part[2] for part in seen]), [OUTLIERS, 1 - OUTLIERS], method="nearest"
    )
    return (float(lower), float(upper)) if 0 < 4 * (upper - lower) < high - low else (low, high)


def _bits_in_use(parts: Iterable[np.ndarray]) -> int:
    """Sensors fill only the lowest 10, 12 or 14 bits of their 16-bit files."""
    counts = np.zeros(2**16, np.int64)
    for part in parts:
        counts += np.bincount(np.clip(part.astype(np.int64), 0, 65535), minlength=2**16)
    values = np.flatnonzero(counts)
    if not (values % 257).any():  # widened from 8 bits
        return 16
    # Neither a few hot pixels nor 65535 as a marker may turn a 12-bit picture black.
    if counts[2**12 : -1].sum() <= OUTLIERS * counts[:-1].sum():
        values = values[values < 2**12]
    return next(bits for bits in DEPTHS if values[-1] < 2**bits) if values[-1] else 16


def opaque_level(alpha: np.ndarray) -> int:
    """GIS programs often write 255 for opaque, whatever the band's type."""
    top = np.fmax.reduce(alpha, axis=None)
    if alpha.dtype.kind == "f" and not top > 1:
        return 1
    return next(
        (2**bits - 1 for bits in DEPTHS if top == 2**bits - 1),
        255 if alpha.itemsize == 1 else 65535,
    )


def linear(black: float, white: float) -> Curve:
    def curve(plane: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            levels = np.rint((plane.astype(float) - black) * (255 / (white - black or 1)))
        return np.fmin(np.fmax(levels, 0), 255).astype(np.uint8)  # unlike `clip`, these remove NaN

    return curve
