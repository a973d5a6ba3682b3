"""What the viewer shows of an ordinary image: its fractal."""

import shlex
import tempfile
import threading
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from collage.arrays.extent import Box
from collage.art import Fractal, Viewport, fractalize, texturize
from collage.art.api import MAX_CONTRAST, MAX_COPIES
from collage.art.fractal import tile_of
from collage.images.colour import over_white
from collage.images.read import read_image
from collage.support.errors import CollageError, notes_on
from collage.viewer.query import TILE, Query

MAX_LEVEL = (
    10_000  # the most digits that Python turns into a number are a little more than this needs
)
MAX_VIEW = 4096  # pixels a side of a view that is saved


class Settings(NamedTuple):
    copies: int
    contrast: float
    detail: float


class FractalScene:
    """At level n, the fractal has 2ⁿ times the photo's size. Places are whole numbers of any length."""

    def __init__(self, path: Path, texture: Path | None) -> None:
        self.path, self.texture = path, texture
        self._images = [
            over_white(read_image(file), notes_on(file)) for file in (path, texture) if file
        ]
        self.size, self._fitting, self._fit = (
            self._images[0].size,
            threading.Lock(),
            lru_cache(maxsize=2)(self._fitted),
        )
        self.min_level = min(-(max(self.size) // TILE).bit_length(), 0)

    def about(self) -> dict[str, Any]:
        words = ["collage", "texturize" if self.texture else "fractalize", _spelt(self.path)]
        return {
            "kind": "fractal",
            "name": self.path.name,
            "size": self.size,
            "levels": (self.min_level, MAX_LEVEL),
            "facts": [
                ("Photo", "{:,} × {:,} px".format(*self.size)),
                *[("Texture", path.name) for path in [self.texture] if path],
            ],
            "settings": (
                Settings(16, 0.15, 0.8) if self.texture else Settings(32, 0.45, 0.7)
            )._asdict(),
            "command": shlex.join(
                words + (["--texture", _spelt(self.texture)] if self.texture else [])
            ),
        }

    def _fitted(self, settings: Settings) -> Fractal:
        options: dict[str, Any] = settings._asdict()
        return (
            texturize(self._images[0], self._images[1], **options)
            if self.texture
            else fractalize(self._images[0], **options)
        )

    def _fractal(self, query: Query) -> Fractal:
        contrast, detail = (
            query.numbers(name, (1,), 0, most)
            for name, most in (("contrast", MAX_CONTRAST), ("detail", 1))
        )
        if not (contrast and detail):
            raise CollageError("contrast and detail must be given")
        with self._fitting:
            return self._fit(Settings(query.whole("copies", 2, MAX_COPIES), contrast[0], detail[0]))

    def values(self, query: Query, go_on: Callable[[], None]) -> bytes:
        """A tile as float64 (row, column, channel). Only the page knows a whole view's range, so it stretches."""
        level = query.whole("level", self.min_level, MAX_LEVEL)
        size = [
            side << level if level >= 0 else max((side + (1 << -level - 1)) >> -level, 1)
            for side in self.size
        ]
        box, fractal = query.tile_in(Box(0, 0, *size)), self._fractal(query)
        go_on()
        pixels = (
            tile_of(fractal, (size[0], size[1]), box, query.flag("stretch"))
            .permute(1, 2, 0)
            .numpy()
        )
        return np.ascontiguousarray(
            np.broadcast_to(pixels, (*pixels.shape[:2], 3)), "<f8"
        ).tobytes()

    def view(self, query: Query) -> Image.Image:
        """What the command that the page shows would write."""
        scale = 1 << query.whole("level", 0, MAX_LEVEL)
        left, top = (
            query.whole(name, 0, side * scale)
            for name, side in zip(("left", "top"), self.size, strict=True)
        )
        viewport = Viewport(
            left, top, query.whole("width", 1, MAX_VIEW), query.whole("height", 1, MAX_VIEW)
        )
        return self._fractal(query).render(scale, viewport, stretch=query.flag("stretch"))

    def loop(self, query: Query) -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            self._fractal(query).save_zoom(file := Path(folder, "loop.webp"))
            return file.read_bytes()


def _spelt(path: Path) -> str:
    """So that no command takes it for an option."""
    return f"./{path}" if str(path).startswith("-") else str(path)
