"""Neural Collages: images as the fixed points of contractive maps.

Importing this package also lets Pillow open and save .clg files.
"""

import importlib
from typing import TYPE_CHECKING

from collage.plugins import pillow
from collage.support.errors import CollageError, CollageWarning

if TYPE_CHECKING:
    from collage.art import Fractal, Viewport, fractalize, texturize
    from collage.codec import (
        BandErrors,
        FileInfo,
        Verification,
        decode,
        decode_raster,
        encode,
        encode_raster,
        info,
        verify,
    )
    from collage.codec.api import open as open
    from collage.codec.dataset import Dataset
    from collage.images.geo import Georeference
    from collage.images.layout import Band
    from collage.images.raster import Raster
    from collage.images.read import read_image, read_raster
    from collage.images.write import write_image, write_raster

# `open` is public too. It is left out, so that `from collage import *` keeps Python's own.
__all__ = [
    "Band",
    "BandErrors",
    "CollageError",
    "CollageWarning",
    "Dataset",
    "FileInfo",
    "Fractal",
    "Georeference",
    "Raster",
    "Verification",
    "Viewport",
    "decode",
    "decode_raster",
    "encode",
    "encode_raster",
    "fractalize",
    "info",
    "read_image",
    "read_raster",
    "texturize",
    "verify",
    "write_image",
    "write_raster",
]

# These modules are imported on first use, since NumPy takes a while to import, and torch seconds.
_NAMES_BY_MODULE = {
    "art": ("Fractal", "Viewport", "fractalize", "texturize"),
    "codec": (
        *("BandErrors", "FileInfo", "Verification"),
        *("decode", "decode_raster", "encode", "encode_raster", "info", "verify"),
    ),
    "codec.api": ("open",),
    "codec.dataset": ("Dataset",),
    "images.geo": ("Georeference",),
    "images.layout": ("Band",),
    "images.raster": ("Raster",),
    "images.read": ("read_image", "read_raster"),
    "images.write": ("write_image", "write_raster"),
}

pillow.register()


def __dir__() -> list[str]:
    return [*__all__, "open"]


def __getattr__(name: str) -> object:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(importlib.import_module(f"collage.{module}"), name)
    raise AttributeError(f"module 'collage' has no attribute {name!r}")
