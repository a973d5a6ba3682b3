"""The samples that the raster measures work on: all bands of a file, in their own type."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from PIL import Image

from collage.arrays.extent import central_box
from collage.images.inputs import open_file
from collage.images.raster import Raster, is_nodata


@dataclass(frozen=True)
class Scene:
    """A raster that has no metadata but its mask and its no-data value."""

    raster: Raster

    @classmethod
    def read(cls, path: Path, side: int) -> "Scene":
        """Read the central `side` × `side` pixels. A picture gives only its colours."""
        with open_file(path) as opened:
            layout = opened.source.layout
            block = opened.source.read(central_box(layout.size, side))
        samples = block.samples
        if layout.colormap:
            colours = np.array(layout.colormap, np.uint8).T[:3]
            return cls(Raster(colours.take(samples[0], axis=1, mode="clip")))
        if layout.is_plain_picture and layout.alpha is not None:
            samples = samples[: layout.alpha]
        return cls(Raster(samples.copy(), mask=block.mask, nodata=layout.nodata))

    @classmethod
    def of_photo(cls, photo: Image.Image) -> "Scene":
        """Return the red, green and blue of a photo."""
        return cls(Raster(np.moveaxis(np.asarray(photo.convert("RGB")), 2, 0).copy()))

    @property
    def samples(self) -> np.ndarray:
        """Shape (band, height, width)."""
        return self.raster.samples

    @property
    def has_floats(self) -> bool:
        """Whether the samples are floats."""
        return self.samples.dtype.kind == "f"

    @cached_property
    def valid(self) -> np.ndarray:
        """Booleans that say which samples hold data."""
        valid = np.isfinite(self.samples) & ~is_nodata(self.samples, self.raster.nodata)
        return valid if self.raster.mask is None else valid & self.raster.mask

    @cached_property
    def filled(self) -> np.ndarray:
        """The samples with each band's mean in its gaps, for codecs that have no masks."""
        filled = self.samples.copy()
        for band, valid in zip(filled, self.valid, strict=True):
            band[~valid] = band[valid].mean() if valid.any() else 0
        return filled

    def errors(self, decoded: np.ndarray) -> np.ndarray:
        """Return the magnitudes of the errors of the valid samples."""
        return np.abs(decoded[self.valid].astype(float) - self.samples[self.valid])
