"""A fitted fractal, to be rendered whole, in part or as a zoom."""

import math
from typing import NamedTuple

import torch
from PIL import Image
from tqdm import tqdm

from collage.arrays.extent import Box, check_part
from collage.arrays.tensors import to_image
from collage.art import zoom
from collage.art.maps import Maps
from collage.art.render import Axis, Renderer
from collage.support.checks import check_range, check_scale
from collage.support.errors import CollageError
from collage.support.files import PathLike

MAX_PIXELS = 2**28  # a gibibyte, as Pillow holds RGB
TILE = 512
MAX_ZOOM_SIZE = 2048


class Viewport(NamedTuple):
    """A rectangle of the magnified picture, in its own pixels."""

    left: int
    top: int
    width: int
    height: int


def largest_scale(size: tuple[int, int]) -> int:
    return math.isqrt(MAX_PIXELS // (size[0] * size[1]))


def check_view(size: tuple[int, int], scale: int, viewport: Viewport | None) -> Box:
    """The viewport, or the whole magnified picture, provided that it exists and can be held."""
    view = check_part("viewport", viewport, size[0] * check_scale(scale), size[1] * int(scale))
    if view.width * view.height > MAX_PIXELS:
        raise CollageError(
            f"an output of {view.width}×{view.height} px is too large to hold (the limit is {MAX_PIXELS:,} pixels); "
            f"render a part of it with --viewport (viewport= in Python), "
            f"or all of it at a scale of up to {largest_scale(size)}"
        )
    return view


def check_zoom(size: int, frames: int) -> None:
    check_range("the zoom's size", size, 8, MAX_ZOOM_SIZE, whole=True)
    check_range("frames", frames, 2, MAX_PIXELS // size**2, whole=True)


class Fractal:
    """What `fractalize` and `texturize` give. `size` is the photo's (width, height)."""

    def __init__(self, maps: Maps, size: tuple[int, int], profile: bytes | None = None) -> None:
        self.size, self._renderer, self._profile = size, Renderer(maps), profile

    def render(
        self,
        scale: int = 1,
        viewport: Viewport | None = None,
        *,
        stretch: bool = False,
        progress: bool = False,
    ) -> Image.Image:
        """The picture at `scale` times the photo's size, or only the `viewport` of that.

        Each level of copies is fainter than the one above. `stretch` spreads a deep view's values over the full range.
        """
        view = check_view(self.size, scale, viewport)
        corners = [
            (left, top)
            for top in range(0, view.height, TILE)
            for left in range(0, view.width, TILE)
        ]

        def tile(left: int, top: int) -> torch.Tensor:
            box = Box(
                view.left + left,
                view.top + top,
                min(TILE, view.width - left),
                min(TILE, view.height - top),
            )
            return tile_of(
                self, (self.size[0] * int(scale), self.size[1] * int(scale)), box, stretch
            )

        low, high = torch.zeros(1, 1, 1), torch.ones(1, 1, 1)
        # A flat picture has only rounding noise to stretch.
        stretch = stretch and bool(self._renderer.base.levels[0].std((1, 2)).max() > 1e-3)
        if stretch:
            samples = torch.cat(
                [
                    tile(*corner)[:, ::3, ::3].flatten(1)
                    for corner in corners[:: len(corners) // 16 + 1]
                ],
                1,
            )
            low, high = samples.quantile(torch.tensor([0.005, 0.995], dtype=torch.float64), dim=1)[
                ..., None, None
            ]
        image = Image.new(
            "L" if len(self._renderer.maps.offsets) == 1 else "RGB", (view.width, view.height)
        )
        for corner in tqdm(
            corners, desc="rendering", unit="tile", delay=2, mininterval=1, disable=not progress
        ):
            pixels = tile(*corner)
            image.paste(
                to_image(
                    (pixels - (low + high) / 2) / (high - low).clamp_min(1e-13) + 0.5
                    if stretch
                    else pixels
                ),
                corner,
            )
        return self._tagged(image)

    def _tagged(self, image: Image.Image) -> Image.Image:
        if self._profile:
            image.info["icc_profile"] = self._profile
        return image

    def zoom(
        self, size: int = 512, frames: int = 60, *, progress: bool = False
    ) -> list[Image.Image]:
        """The frames of a loop that zooms in for ever. `size` is their longer side."""
        check_zoom(size, frames)
        # Even, as video needs it.
        width, height = (2 * max(round(side * size / max(self.size) / 2), 1) for side in self.size)
        return [
            self._tagged(image)
            for image in zoom.frames(self._renderer, (width, height), frames, progress)
        ]

    def save_zoom(
        self,
        path: PathLike,
        size: int = 512,
        frames: int = 60,
        *,
        quality: int = 80,
        progress: bool = False,
    ) -> None:
        """Write the loop as .webp, .gif or .mp4. `quality`, 1 to 100, does not bear on .gif."""
        zoom.check_animation(path)
        check_range("quality", quality, 1, 100, whole=True)
        zoom.write_animation(path, self.zoom(size, frames, progress=progress), quality)


def tile_of(fractal: Fractal, size: tuple[int, int], box: Box, stretch: bool) -> torch.Tensor:
    """(channel, row, column): a part of the fractal at any (width, height). To `stretch`, only differences count."""
    rows, columns = (
        Axis.pixels(box.top, 1, box.height, size[1]),
        Axis.pixels(box.left, 1, box.width, size[0]),
    )
    return fractal._renderer.means(
        rows, columns, torch.float64 if stretch else torch.float32, relative=stretch
    )
