"""collage fractalize and texturize."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import wraps
from inspect import Signature, signature
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

import collage
from collage.cli.common import Source, protect
from collage.support.errors import CollageError, notes_on

Scale = Annotated[
    int | None, Option(help="Magnify this many times.  [default: 4, or less for a large photo]")
]
Copies = Annotated[int, Option(help="Copies across the picture, 2 to 256.")]
Contrast = Annotated[float, Option(help="The least contrast of the photo's copies, 0 to 0.9.")]
Detail = Annotated[float, Option(help="How much of the photo's own detail shows through, 0 to 1.")]


def parse_viewport(
    text: str | None, at: str | None, size: tuple[int, int], scale: int
) -> "collage.Viewport | None":
    if text is None:
        if at is not None:
            raise CollageError("--at needs --viewport WxH")
        return None
    found = re.fullmatch(r"(\d+)[xX×](\d+)(?:\+(\d+)\+(\d+))?", text.strip())
    if not found or (found[3] and at):
        raise CollageError(f"--viewport is WxH, perhaps with --at, or WxH+LEFT+TOP; not {text!r}")
    extent = int(found[1]), int(found[2])
    if found[3]:
        return collage.Viewport(int(found[3]), int(found[4]), *extent)
    try:
        centre = (
            [Fraction(part) for part in at.split(",")]
            if at
            else [Fraction(side, 2) for side in size]
        )
        if not all(0 <= point <= side for point, side in zip(centre, size, strict=True)):
            raise ValueError
    except (ValueError, ZeroDivisionError):
        raise CollageError(
            f"--at is X,Y within the photo's {size[0]}×{size[1]} px, not {at!r}"
        ) from None
    left, top = (
        max(min(math.floor(point * scale) - length // 2, side * scale - length), 0)
        for point, length, side in zip(centre, extent, size, strict=True)
    )
    return collage.Viewport(left, top, *extent)


@dataclass(frozen=True)
class Outputs:
    """The options that both commands end with."""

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
        Option("--stretch", help="Stretch the picture to full contrast: deep views are faint."),
    ] = False
    zoom: Annotated[
        Path | None, Option(help="Write a loop that zooms in for ever: .webp, .gif or .mp4.")
    ] = None
    frames: Annotated[int, Option(help="Frames of the zoom.")] = 60
    zoom_size: Annotated[int, Option(help="The longer side of the zoom.")] = 512

    def make(
        self, scale: int | None, fit: Callable[..., "collage.Fractal"], *sources: Path
    ) -> None:
        """Check all that was asked for before any fitting; then fit the images in `sources`, and write."""
        if not (self.output or self.zoom):
            raise CollageError("nothing to write: give -o OUT.png, --zoom LOOP.webp, or both")
        if not self.output and (self.viewport or self.stretch):
            raise CollageError("--viewport and --stretch are for the picture: give -o OUT.png")
        if self.output == self.zoom:
            raise CollageError("-o and --zoom name the same file")
        for path in (self.output, self.zoom):
            protect(path, *sources)
        from collage.images.colour import over_white
        from collage.images.read import read_image
        from collage.images.write import image_format, write_image

        images = [over_white(read_image(source), notes_on(source)) for source in sources]
        from collage.art.animation import check_animation
        from collage.art.fractal import check_view, check_zoom

        scale = max(min(4, 8192 // max(images[0].size)), 1) if scale is None else scale
        view = parse_viewport(self.viewport, self.at, images[0].size, scale)
        if self.output:
            image_format(self.output)
            check_view(images[0].size, scale, view)
        if self.zoom:
            check_animation(self.zoom)
            check_zoom(self.zoom_size, self.frames)
        fractal = fit(*images)
        if self.output:
            picture = fractal.render(scale, view, stretch=self.stretch, progress=True)
            # Fine copies hardly pack, and PNG's usual level would take longer than the rendering.
            write_image(self.output, picture, quality=92, quick=True)
            print(f"{self.output}: {picture.width}x{picture.height} px")
        if self.zoom:
            fractal.save_zoom(self.zoom, self.zoom_size, self.frames, progress=True)
            print(f"{self.zoom}: {self.frames} frames")


def _with_outputs(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the fields of `Outputs` in the place of the command's first parameter."""
    shared = signature(Outputs).parameters

    @wraps(command)
    def run(**values: Any) -> None:
        command(Outputs(**{name: values.pop(name) for name in shared}), **values)

    parameters = [*list(signature(command).parameters.values())[1:], *shared.values()]
    vars(run)["__signature__"] = Signature(parameters)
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
        Literal["closed-form", "hypernetwork"], Option(help="How the weights are found.")
    ] = "closed-form",
    steps: Annotated[int, Option(help="Training steps of the hypernetwork.")] = 400,
    seed: Annotated[int, Option(help="Seed of the hypernetwork.")] = 0,
) -> None:
    """Rebuild a photo from smaller copies of itself."""
    outputs.make(
        scale,
        lambda photo: collage.fractalize(
            photo,
            copies=copies,
            contrast=contrast,
            detail=detail,
            rotations=rotations,
            fit=fit,
            steps=steps,
            seed=seed,
        ),
        source,
    )


@_with_outputs
def texturize(
    outputs: Outputs,
    source: Source,
    texture: Annotated[Path, Option(help="The texture's image.")],
    scale: Annotated[int, Option(help="Magnify this many times.")] = 1,
    texture_weight: Annotated[float, Option(help="Relative weight of the texture, 0 to 1.")] = 0.5,
    image_weight: Annotated[
        float, Option(help="Relative weight of the photo's own domains, 0 to 1.")
    ] = 1.0,
    copies: Copies = 16,
    contrast: Contrast = 0.15,
    detail: Detail = 0.8,
) -> None:
    """Rebuild a photo from copies of a texture, and of itself."""
    outputs.make(
        scale,
        lambda photo, pattern: collage.texturize(
            photo,
            pattern,
            texture_weight=texture_weight,
            image_weight=image_weight,
            copies=copies,
            contrast=contrast,
            detail=detail,
        ),
        source,
        texture,
    )
