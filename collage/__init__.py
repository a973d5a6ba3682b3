"""Neural Collages: images as the fixed points of contractive maps.

Importing this package also lets Pillow open and save .clg files.
"""

import importlib
from typing import TYPE_CHECKING

from collage import plugin
from collage.errors import CollageError, CollageWarning

if TYPE_CHECKING:
    from collage.art import Fractal, Viewport, fractalize, texturize
    from collage.codec import FileInfo, decode, encode, info
    from collage.images.read import read_image
    from collage.images.write import write_image

__all__ = [
    "CollageError",
    "CollageWarning",
    "FileInfo",
    "Fractal",
    "Viewport",
    "decode",
    "encode",
    "fractalize",
    "info",
    "read_image",
    "texturize",
    "write_image",
]

# Where the rest is found, on first use: NumPy takes a while to import, and torch seconds.
_HOMES = {
    **dict.fromkeys(("FileInfo", "decode", "encode", "info"), "codec"),
    **dict.fromkeys(("Fractal", "Viewport", "fractalize", "texturize"), "art"),
    "read_image": "images.read",
    "write_image": "images.write",
}

plugin.register()


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'collage' has no attribute {name!r}")
    return getattr(importlib.import_module(f"collage.{_HOMES[name]}"), name)
