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
    "texturize",
]

plugin.register()


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> object:
    # These need torch, which takes seconds to import.
    if name not in __all__:
        raise AttributeError(f"module 'collage' has no attribute {name!r}")
    home = "codec" if name in ("FileInfo", "decode", "encode", "info") else "art"
    return getattr(importlib.import_module(f"collage.{home}"), name)
