"""Neural Collages: images as the fixed points of contractive maps.

Importing this package also lets Pillow open and save .clg files.
"""

import importlib
from typing import TYPE_CHECKING

from collage.plugins import pillow
from collage.support.errors import CollageError, CollageWarning

if TYPE_CHECKING:
    from collage.art import Fractal, Viewport, fractalize, texturize
    from collage.codec import FileInfo, decode, decode_raster, encode, encode_raster, info
    from collage.images.geo import Georeference
    from collage.images.layout import Band
    from collage.images.raster import Raster
    from collage.images.raster_files import read_raster, write_raster
    from collage.images.read import read_image
    from collage.images.write import write_image

__all__ = [
    "Band",
    "CollageError",
    "CollageWarning",
    "FileInfo",
    "Fractal",
    "Georeference",
    "Raster",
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
    "write_image",
    "write_raster",
]

# Where the rest is found, on first use: NumPy takes a while to import, and torch seconds.
_HOMES = {
    **dict.fromkeys(
        ("FileInfo", "decode", "decode_raster", "encode", "encode_raster", "info"), "codec"
    ),
    **dict.fromkeys(("Fractal", "Viewport", "fractalize", "texturize"), "art"),
    **dict.fromkeys(("read_raster", "write_raster"), "images.raster_files"),
    "Band": "images.layout",
    "Georeference": "images.geo",
    "Raster": "images.raster",
    "read_image": "images.read",
    "write_image": "images.write",
}

pillow.register()


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'collage' has no attribute {name!r}")
    return getattr(importlib.import_module(f"collage.{_HOMES[name]}"), name)
