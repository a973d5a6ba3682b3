"""The viewer's answers for an ordinary image, which it shows as a fractal."""

import shlex
import tempfile
import threading
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from collage.arrays.extent import Box
from collage.art import Fractal, Viewport, fractalize, texturize
from collage.art.animation import write_animation
from collage.art.api import MAX_CONTRAST, MAX_COPIES
from collage.art.fractal import TILE_SIDE, check_view, frames_of, pictures_of, tile_of
from collage.images.colour import over_white
from collage.images.read import read_image
from collage.support.errors import notes_on
from collage.viewer.page_routes import png_of
from collage.viewer.query import TILE, Query

# A position at this level has about 3,000 digits, and Python parses at most 4,300.
MAX_LEVEL = 10_000

# The same as the defaults of `Fractal.save_zoom`.
LOOP_SIZE = 512
LOOP_FRAMES = 60
LOOP_QUALITY = 80

_CHART_STEP = 5  # the same as STEP in page/profile.js


class Settings(NamedTuple):
    """The options of `fractalize` and `texturize` for which the page has sliders."""

    copies: int
    contrast: float
    detail: float


FRACTALIZE_DEFAULTS = Settings(copies=32, contrast=0.45, detail=0.7)
TEXTURIZE_DEFAULTS = Settings(copies=16, contrast=0.15, detail=0.8)


class FractalScene:
    """The fractal of an image file. At level n, it has 2ⁿ times the photo's size.

    Every request for pixels carries the `Settings`, and the fractal is fitted when they change.

    Args:
        path: The photo.
        texture: A texture to build the photo from, if any.

    Raises:
        CollageError: If an image cannot be read.
    """

    def __init__(self, path: Path, texture: Path | None) -> None:
        self._path = path
        self._texture_path = texture
        self._photo = _read_opaque(path)
        self._texture = _read_opaque(texture) if texture else None
        self._profile = self._photo.info.get("icc_profile")
        if self._photo.mode == "L" and self._texture and self._texture.mode == "RGB":
            self._profile = None  # A grey profile does not describe a fractal in colour.
        self._fit_lock = threading.Lock()
        self._cached_fit = lru_cache(maxsize=2)(self._fit)
        # At the lowest level, the whole picture fits in one tile.
        halvings = (max(self._photo.size) // TILE).bit_length()
        self._min_level = -halvings

    def about(self) -> dict[str, Any]:
        """Return what the page needs to know at its start."""
        facts = [("Photo", f"{self._photo.width:,} × {self._photo.height:,} px")]
        photo_argument = _as_argument(self._path)
        if self._texture_path:
            facts.append(("Texture", self._texture_path.name))
            settings = TEXTURIZE_DEFAULTS
            arguments = ["texturize", photo_argument, "--texture", _as_argument(self._texture_path)]
        else:
            settings = FRACTALIZE_DEFAULTS
            arguments = ["fractalize", photo_argument]
        return {
            "kind": "fractal",
            "name": self._path.name,
            "size": self._photo.size,
            "levels": (self._min_level, MAX_LEVEL),
            "facts": facts,
            "hasProfile": bool(self._profile),
            "settings": settings._asdict(),
            "command": shlex.join(["collage", *arguments]),
        }

    def tile(self, query: Query, check_cancelled: Callable[[], None]) -> bytes:
        """Return a tile as little-endian float64 values of shape (row, column, 3).

        The page turns them into colours, since only it knows the range of values in a whole view.
        """
        size = self._size_at(query.whole("level", self._min_level, MAX_LEVEL))
        box = query.tile_in(Box(0, 0, *size))
        fractal = self._fractal(query)
        check_cancelled()
        pixels = tile_of(fractal, size, box, query.flag("stretch"))
        rgb = pixels.expand(3, -1, -1).permute(1, 2, 0)
        return np.ascontiguousarray(rgb.numpy(), "<f8").tobytes()

    def colour_chart(self) -> Image.Image:
        """Return an image of evenly spaced colours, with the photo's ICC profile.

        The browser converts it, which gives page/profile.js a lookup table for that profile.
        Red changes from row to row. Within a row, blue changes fastest.
        """
        levels = np.arange(0, 256, _CHART_STEP, dtype=np.uint8)
        colours = np.stack(np.meshgrid(levels, levels, levels, indexing="ij"), axis=-1)
        chart = Image.fromarray(colours.reshape(len(levels), -1, 3)).convert(self._photo.mode)
        chart.info["icc_profile"] = self._profile
        return chart

    def view(self, query: Query) -> Iterator[bytes]:
        """Render the page's view as a PNG, exactly as the command that the page shows would.

        Yields:
            Lines with the percentage that is done, then an empty line, and then the file.
        """
        level = query.whole("level", 0, MAX_LEVEL)
        full_width, full_height = self._size_at(level)
        viewport = Viewport(
            left=query.whole("left", 0, full_width),
            top=query.whole("top", 0, full_height),
            width=query.whole("width", 1, full_width),
            height=query.whole("height", 1, full_height),
        )
        view = check_view(self._photo.size, 2**level, viewport)
        tiles = list(view.tiles(TILE_SIDE))
        pictures = pictures_of(self._fractal(query), 2**level, tiles, query.flag("stretch"))
        image = None
        for done, (tile, picture) in enumerate(zip(tiles, pictures, strict=True), 1):
            if image is None:  # The first tile tells whether the fractal is grey or in colour.
                image = Image.new(picture.mode, view.size)
            image.paste(picture, (tile.left - view.left, tile.top - view.top))
            yield _progress_line(done, len(tiles))
        assert image
        image.info["icc_profile"] = self._profile
        yield b"\n" + png_of(image)

    def loop(self, query: Query) -> Iterator[bytes]:
        """Render the endless zoom as a .webp file, and yield the same pieces as `view`."""
        frames = []
        for frame in frames_of(self._fractal(query), LOOP_SIZE, LOOP_FRAMES, progress=False):
            frames.append(frame)
            yield _progress_line(len(frames), LOOP_FRAMES)
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "loop.webp")
            write_animation(file, frames, LOOP_QUALITY)
            content = file.read_bytes()
        yield b"\n" + content

    def _size_at(self, level: int) -> tuple[int, int]:
        width, height = self._photo.size
        return _side_at(width, level), _side_at(height, level)

    def _fractal(self, query: Query) -> Fractal:
        settings = Settings(
            copies=query.whole("copies", 2, MAX_COPIES),
            contrast=query.number("contrast", 0, MAX_CONTRAST),
            detail=query.number("detail", 0, 1),
        )
        # The tiles of a view are requested together, and should share one fit.
        with self._fit_lock:
            return self._cached_fit(settings)

    def _fit(self, settings: Settings) -> Fractal:
        options: dict[str, Any] = settings._asdict()
        if self._texture is None:
            return fractalize(self._photo, **options)
        return texturize(self._photo, self._texture, **options)


def _progress_line(done: int, total: int) -> bytes:
    return f"{100 * done // total}\n".encode()


def _read_opaque(path: Path) -> Image.Image:
    return over_white(read_image(path), notes_on(path))


def _side_at(side: int, level: int) -> int:
    """Return side · 2^level, rounded half up as the page does it, and at least 1."""
    if level >= 0:
        return side * 2**level
    divisor = 2**-level
    return max((side + divisor // 2) // divisor, 1)


def _as_argument(path: Path) -> str:
    """Spell a path so that a command cannot take it for an option."""
    return f"./{path}" if str(path).startswith("-") else str(path)
