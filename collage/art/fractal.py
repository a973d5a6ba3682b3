"""A fitted fractal, which can be rendered whole, in part or as a zoom."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from PIL import Image
from torch import Tensor
from tqdm import tqdm

from collage.arrays.extent import Box, check_part
from collage.arrays.tensors import to_image
from collage.art import zoom
from collage.art.animation import check_animation, write_animation
from collage.art.axes import Axis
from collage.art.maps import Maps
from collage.art.render import Renderer
from collage.support.checks import check_range, check_scale
from collage.support.errors import CollageError
from collage.support.files import PathLike

MAX_PIXELS = 2**28  # Pillow needs 1 GiB for an RGB image of this size.
TILE_SIDE = 512
MIN_ZOOM_SIZE = 8
MAX_ZOOM_SIZE = 2048

STRETCH_QUANTILES = (0.005, 0.995)  # These values of a view become black and white.
STRETCH_SAMPLE_TILES = 16  # They are estimated from at most this many tiles.
STRETCH_PIXEL_STRIDE = 3  # Only every third row and column of those tiles is looked at.
MIN_STRETCH_SPAN = 1e-13  # This avoids a division by zero where black and white coincide.
FLAT_DEVIATION = 1e-3  # A picture that varies less has only rounding noise to stretch.


class Viewport(NamedTuple):
    """A rectangle of the magnified picture, measured in the magnified picture's pixels."""

    left: int
    top: int
    width: int
    height: int


class Fractal:
    """A picture that has detail at every magnification. `fractalize` and `texturize` return one.

    Args:
        maps: The fitted maps.
        size: The photo's (width, height), which is the picture's size at scale 1.
        profile: An ICC profile to attach to the rendered images.

    Attributes:
        size: The photo's (width, height).
    """

    def __init__(self, maps: Maps, size: tuple[int, int], profile: bytes | None = None) -> None:
        self.size = size
        self._renderer = Renderer(maps)
        self._profile = profile

    def render(
        self,
        scale: int = 1,
        viewport: Viewport | None = None,
        *,
        stretch: bool = False,
        progress: bool = False,
    ) -> Image.Image:
        """Render the picture, or a part of it, at a multiple of the photo's size.

        Args:
            scale: The magnification, a whole number of 1 or more. It has no upper limit.
            viewport: The part of the magnified picture to render. The default is all of it.
            stretch: Whether to stretch the view to full contrast. Deep views need this, since each
                level of copies is fainter than the level above.
            progress: Whether a slow rendering shows a progress bar.

        Returns:
            A grey or RGB image.

        Raises:
            CollageError: If the scale or viewport is invalid, or the result would have more than
                2²⁸ pixels.
        """
        view = check_view(self.size, scale, viewport)
        tiles = list(view.tiles(TILE_SIDE))
        image = Image.new("L" if self._renderer.maps.channels == 1 else "RGB", view.size)
        pictures = tqdm(
            pictures_of(self, scale, tiles, stretch),
            total=len(tiles),
            desc="rendering",
            unit="tile",
            delay=2,
            mininterval=1,
            disable=not progress,
        )
        for tile, picture in zip(tiles, pictures, strict=True):
            image.paste(picture, (tile.left - view.left, tile.top - view.top))
        return self._with_profile(image)

    def zoom(
        self, size: int = 512, frames: int = 60, *, progress: bool = False
    ) -> list[Image.Image]:
        """Render a loop that appears to zoom in for ever.

        Args:
            size: The longer side of a frame, from 8 to 2048 px. Both sides are rounded to even
                numbers, which video formats need.
            frames: The number of frames, 2 or more.
            progress: Whether a slow rendering shows a progress bar.

        Returns:
            The frames. The first one follows on from the last.

        Raises:
            CollageError: If the size is out of range, or the frames would take too much memory.
        """
        check_zoom(size, frames)
        return list(frames_of(self, size, frames, progress))

    def save_zoom(
        self,
        path: PathLike,
        size: int = 512,
        frames: int = 60,
        *,
        quality: int = 80,
        progress: bool = False,
    ) -> None:
        """Write the loop of `zoom` to a file, at 20 frames a second.

        Args:
            path: A .webp, .gif or .mp4 file. The last needs the `video` extra.
            size: The longer side of a frame, from 8 to 2048 px.
            frames: The number of frames, 2 or more.
            quality: From 1 to 100. A .gif ignores it.
            progress: Whether a slow rendering shows a progress bar.

        Raises:
            CollageError: If an option is out of range, or the file cannot be written.
        """
        check_animation(path)
        check_range("quality", quality, 1, 100, whole=True)
        write_animation(path, self.zoom(size, frames, progress=progress), quality)

    def _is_flat(self) -> bool:
        return bool(self._renderer.base.image.std((1, 2)).max() <= FLAT_DEVIATION)

    def _stretch_limits(
        self, full_size: tuple[int, int], tiles: list[Box]
    ) -> tuple[Tensor, Tensor]:
        """Return the values that become black and white, each with shape (channel, 1, 1)."""
        stride = len(tiles) // STRETCH_SAMPLE_TILES + 1
        samples = []
        for tile in tiles[::stride]:
            pixels = tile_of(self, full_size, tile, stretch=True)
            samples.append(pixels[:, ::STRETCH_PIXEL_STRIDE, ::STRETCH_PIXEL_STRIDE].flatten(1))
        quantiles = torch.tensor(STRETCH_QUANTILES, dtype=torch.float64)
        low, high = torch.cat(samples, dim=1).quantile(quantiles, dim=1)
        return low[:, None, None], high[:, None, None]

    def _with_profile(self, image: Image.Image) -> Image.Image:
        if self._profile:
            image.info["icc_profile"] = self._profile
        return image


def pictures_of(
    fractal: Fractal, scale: int, tiles: list[Box], stretch: bool
) -> Iterator[Image.Image]:
    """Render the tiles of one view, one at a time. The other arguments are those of `render`."""
    full_size = _magnified(fractal.size, scale)
    stretch = stretch and not fractal._is_flat()
    if stretch:
        low, high = fractal._stretch_limits(full_size, tiles)
    for tile in tiles:
        pixels = tile_of(fractal, full_size, tile, stretch)
        if stretch:
            pixels = _stretched(pixels, low, high)
        yield fractal._with_profile(to_image(pixels))


def frames_of(fractal: Fractal, size: int, frames: int, progress: bool) -> Iterator[Image.Image]:
    """Render the frames of `Fractal.zoom`, one at a time."""
    photo_width, photo_height = fractal.size
    longer_side = max(fractal.size)
    width = _round_to_even(photo_width * size / longer_side)
    height = _round_to_even(photo_height * size / longer_side)
    for image in zoom.frames(fractal._renderer, (width, height), frames, progress):
        yield fractal._with_profile(image)


def tile_of(fractal: Fractal, full_size: tuple[int, int], box: Box, stretch: bool) -> Tensor:
    """Compute a part of a fractal as floating-point values.

    Args:
        fractal: The fractal.
        full_size: The (width, height) of the whole picture. It may be any size.
        box: The part of that picture to compute.
        stretch: Whether the caller will stretch the contrast. The values are then float64, and
            only the differences between them have a meaning.

    Returns:
        The pixels, with shape (channel, row, column).
    """
    full_width, full_height = full_size
    rows = Axis.pixels(box.top, pitch=1, count=box.height, unit=full_height)
    columns = Axis.pixels(box.left, pitch=1, count=box.width, unit=full_width)
    dtype = torch.float64 if stretch else torch.float32
    return fractal._renderer.means(rows, columns, dtype, relative=stretch)


def check_view(size: tuple[int, int], scale: int, viewport: Viewport | None) -> Box:
    """Check the arguments of `Fractal.render` for a photo of `size` (width, height).

    Returns:
        The viewport, or the whole magnified picture if there is none.

    Raises:
        CollageError: If the scale or viewport is invalid, or the view has too many pixels.
    """
    view = check_part("viewport", viewport, *_magnified(size, scale))
    if view.width * view.height > MAX_PIXELS:
        largest_scale = math.isqrt(MAX_PIXELS // math.prod(size))
        raise CollageError(
            f"an output of {view.width}×{view.height} px is too large to hold "
            f"(the limit is {MAX_PIXELS:,} pixels); "
            "render a part of it with --viewport (viewport= in Python), "
            f"or all of it at a scale of up to {largest_scale}"
        )
    return view


def check_zoom(size: int, frames: int) -> None:
    """Raise a `CollageError` if the arguments of `Fractal.zoom` are out of range."""
    check_range("the zoom's size", size, MIN_ZOOM_SIZE, MAX_ZOOM_SIZE, whole=True)
    check_range("frames", frames, 2, MAX_PIXELS // size**2, whole=True)


def _magnified(size: tuple[int, int], scale: int) -> tuple[int, int]:
    width, height = size
    scale = check_scale(scale)
    return width * scale, height * scale


def _stretched(pixels: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """Map `low` to 0 and `high` to 1. Where the two are equal, the result is mid-grey."""
    middle = (low + high) / 2
    return (pixels - middle) / (high - low).clamp_min(MIN_STRETCH_SPAN) + 0.5


def _round_to_even(length: float) -> int:
    return 2 * max(round(length / 2), 1)
