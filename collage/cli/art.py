"""The `collage fractalize` and `collage texturize` commands.

They import the library only once they run, so that `--help` is quick.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import wraps
from inspect import Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

import collage
from collage.cli.common import Source, protect
from collage.support.errors import CollageError, notes_on

if TYPE_CHECKING:
    from PIL.Image import Image

    from collage.art import Fractal, Viewport

DEFAULT_SCALE = 4
MAX_DEFAULT_SIDE = 8192  # The default scale is lowered to keep the output within this side.
OUTPUT_QUALITY = 92  # for lossy image formats
_VIEWPORT = re.compile(r"(?P<width>\d+)[xX×](?P<height>\d+)(?:\+(?P<left>\d+)\+(?P<top>\d+))?")

Scale = Annotated[
    int | None, Option(help="Magnify this many times.  [default: 4, or less for a large photo]")
]
Copies = Annotated[int, Option(help="The number of copies across the picture, 2 to 256.")]
Contrast = Annotated[float, Option(help="The minimum contrast of the photo's copies, 0 to 0.9.")]
Detail = Annotated[float, Option(help="How much of the photo's own detail shows through, 0 to 1.")]


def parse_viewport(
    text: str | None, at: str | None, size: tuple[int, int], scale: int
) -> "Viewport | None":
    """Interpret the options `--viewport` and `--at`.

    Args:
        text: "WxH" or "WxH+LEFT+TOP", in magnified pixels.
        at: The centre of a "WxH" viewport as "X,Y", in the photo's pixels.
        size: The photo's (width, height).
        scale: The magnification.

    Returns:
        The viewport, or None if there is no `text`.

    Raises:
        CollageError: If an option is malformed, or the two do not go together.
    """
    if text is None:
        if at is not None:
            raise CollageError("--at needs --viewport WxH")
        return None
    match = _VIEWPORT.fullmatch(text.strip())
    if not match:
        raise CollageError(f"--viewport must be WxH or WxH+LEFT+TOP, not {text!r}")
    width = int(match["width"])
    height = int(match["height"])
    if match["left"]:
        if at:
            raise CollageError("--at goes with --viewport WxH, not with WxH+LEFT+TOP")
        return collage.Viewport(int(match["left"]), int(match["top"]), width, height)

    photo_width, photo_height = size
    x, y = _parse_centre(at, photo_width, photo_height)
    left = _centred_start(x * scale, width, photo_width * scale)
    top = _centred_start(y * scale, height, photo_height * scale)
    return collage.Viewport(left, top, width, height)


def _parse_centre(at: str | None, width: int, height: int) -> tuple[Fraction, Fraction]:
    """Return the point of `--at` in fractions, which stay exact at any scale."""
    if not at:
        return Fraction(width, 2), Fraction(height, 2)
    message = f"--at must be X,Y within the photo's {width}×{height} px, not {at!r}"
    try:
        x, y = (Fraction(part) for part in at.split(","))
    except (ValueError, ZeroDivisionError):
        raise CollageError(message) from None
    if not (0 <= x <= width and 0 <= y <= height):
        raise CollageError(message)
    return x, y


def _centred_start(centre: Fraction, length: int, picture_length: int) -> int:
    """Return the start of `length` pixels around `centre`, moved to lie within the picture."""
    start = math.floor(centre) - length // 2
    return max(min(start, picture_length - length), 0)


def _default_scale(size: tuple[int, int]) -> int:
    return max(min(DEFAULT_SCALE, MAX_DEFAULT_SIDE // max(size)), 1)


@dataclass(frozen=True)
class Outputs:
    """The options that say what to write. Both commands have them."""

    output: Annotated[Path | None, Option("--output", "-o", help="The picture to write.")] = None
    viewport: Annotated[
        str | None,
        Option(metavar="WxH[+LEFT+TOP]", help="Render only this part of the magnified picture."),
    ] = None
    at: Annotated[
        str | None,
        Option(
            metavar="X,Y",
            help="Centre the viewport here, in the photo's pixels.  [default: the middle]",
        ),
    ] = None
    stretch: Annotated[
        bool,
        Option("--stretch", help="Stretch the picture to full contrast, for faint deep views."),
    ] = False
    zoom: Annotated[
        Path | None, Option(help="Write an endless zoom to this .webp, .gif or .mp4 file.")
    ] = None
    frames: Annotated[int, Option(help="The number of frames in the zoom.")] = 60
    zoom_size: Annotated[int, Option(help="The longer side of the zoom, in pixels.")] = 512

    def write(self, scale: int | None, fit: Callable[..., "Fractal"], *sources: Path) -> None:
        """Fit a fractal and write the outputs, whose options are checked before the fitting.

        Args:
            scale: The picture's magnification, or None for the default.
            fit: Makes the fractal from the images in `sources`.
            sources: The photo's file, and then the texture's, if any.
        """
        self._check_files(sources)

        from collage.images.colour import over_white
        from collage.images.read import read_image
        from collage.images.write import write_image

        images = [over_white(read_image(source), notes_on(source)) for source in sources]
        size = images[0].size
        if scale is None:
            scale = _default_scale(size)
        viewport = parse_viewport(self.viewport, self.at, size, scale)
        self._check_formats_and_sizes(size, scale, viewport)

        fractal = fit(*images)
        if self.output:
            picture = fractal.render(scale, viewport, stretch=self.stretch, progress=True)
            # Fine copies hardly compress, and PNG's usual level would take longer than rendering.
            write_image(self.output, picture, quality=OUTPUT_QUALITY, quick=True)
            print(f"{self.output}: {picture.width}x{picture.height} px")
        if self.zoom:
            fractal.save_zoom(self.zoom, self.zoom_size, self.frames, progress=True)
            print(f"{self.zoom}: {self.frames} frames")

    def _check_files(self, sources: tuple[Path, ...]) -> None:
        if not self.output and not self.zoom:
            raise CollageError("nothing to write: give -o OUT.png, --zoom LOOP.webp, or both")
        if not self.output and (self.viewport or self.stretch):
            raise CollageError("--viewport and --stretch apply to the picture, so give -o OUT.png")
        if self.output == self.zoom:
            raise CollageError("-o and --zoom name the same file")
        protect(self.output, *sources)
        protect(self.zoom, *sources)

    def _check_formats_and_sizes(
        self, size: tuple[int, int], scale: int, viewport: "Viewport | None"
    ) -> None:
        from collage.art.animation import check_animation
        from collage.art.fractal import check_view, check_zoom
        from collage.images.write import image_format

        if self.output:
            image_format(self.output)
            check_view(size, scale, viewport)
        if self.zoom:
            check_animation(self.zoom)
            check_zoom(self.zoom_size, self.frames)


def _with_outputs(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the fields of `Outputs` as options, and pass them as its first argument.

    Typer has no way to share options, but it reads them from a signature, which can be replaced.
    """
    output_parameters = signature(Outputs).parameters
    _, *own_parameters = signature(command).parameters.values()

    @wraps(command)
    def run(**values: Any) -> None:
        outputs = Outputs(**{name: values.pop(name) for name in output_parameters})
        command(outputs, **values)

    parameters = [*own_parameters, *output_parameters.values()]
    run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


@_with_outputs
def fractalize(
    outputs: Outputs,
    source: Source,
    scale: Scale = None,
    copies: Copies = 32,
    contrast: Contrast = 0.45,
    detail: Detail = 0.7,
    rotations: Annotated[
        bool, Option("--rotations", help="Let each copy take the quarter turn that suits it.")
    ] = False,
    fit: Annotated[
        Literal["closed-form", "hypernetwork"],
        Option(help="Solve for the copies' weights directly, or train a network to predict them."),
    ] = "closed-form",
    steps: Annotated[int, Option(help="The hypernetwork's training steps.")] = 400,
    seed: Annotated[int, Option(help="The hypernetwork's seed.")] = 0,
) -> None:
    """Rebuild a photo from smaller copies of itself."""

    def fit_photo(photo: "Image") -> "Fractal":
        return collage.fractalize(
            photo,
            copies=copies,
            contrast=contrast,
            detail=detail,
            rotations=rotations,
            fit=fit,
            steps=steps,
            seed=seed,
        )

    outputs.write(scale, fit_photo, source)


@_with_outputs
def texturize(
    outputs: Outputs,
    source: Source,
    texture: Annotated[Path, Option(help="The image to use as the texture.")],
    scale: Annotated[int, Option(help="Magnify this many times.")] = 1,
    texture_weight: Annotated[float, Option(help="The weight of the texture, 0 to 1.")] = 0.5,
    image_weight: Annotated[
        float, Option(help="The weight of the photo's own copies, 0 to 1.")
    ] = 1.0,
    copies: Copies = 16,
    contrast: Contrast = 0.15,
    detail: Detail = 0.8,
) -> None:
    """Rebuild a photo from copies of a texture, and of itself."""

    def fit_photo(photo: "Image", texture_image: "Image") -> "Fractal":
        return collage.texturize(
            photo,
            texture_image,
            texture_weight=texture_weight,
            image_weight=image_weight,
            copies=copies,
            contrast=contrast,
            detail=detail,
        )

    outputs.write(scale, fit_photo, source, texture)
