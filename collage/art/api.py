"""From a photo to a fractal that is good to look at."""

from typing import Literal

import torch
import torch.nn.functional as F
from PIL import Image, ImageOps
from torch import Tensor

from collage.arrays.tensors import to_tensor
from collage.art.fit import (
    cells,
    emphasise,
    fit_closed_form,
    fit_hypernetwork,
    least_squares,
    offsets_for,
)
from collage.art.fractal import Fractal
from collage.art.maps import Maps, turned, whole_picture
from collage.images.read import ImageLike, as_opaque
from collage.operator import contract
from collage.operator.auxiliary import resize
from collage.support.checks import check_range
from collage.support.errors import CollageError
from collage.training import Run, Schedule, pick_device

MAX_COPIES = 256
MAX_CONTRAST = 0.9
FIT_SIDE = 256  # about the side of the square on which weights are fitted
TEXTURE_DEVIATION = (
    0.2  # every texture is brought to this contrast, so that a weight means the same for all
)
MIXER = {"width": 64, "blocks": 4, "kernel": 3}


def fractalize(
    image: ImageLike,
    *,
    copies: int = 32,
    contrast: float = 0.45,
    detail: float = 0.7,
    rotations: bool = False,
    fit: Literal["closed-form", "hypernetwork"] = "closed-form",
    steps: int = 400,
    seed: int = 0,
) -> Fractal:
    """Rebuild a photo from smaller copies of itself, without end.

    copies: how many lie across it, and as many down.
    contrast: the least contrast of a copy, 0 to 0.9 of the photo's own. At 0, smooth regions stay blank.
    detail: how much of the photo's own detail shows through the copies, 0 to 1.
    rotations: let each copy take the quarter turn that suits its place.
    fit: how the weights are found. `steps` and `seed` are the hypernetwork's.

    With contrast 0, detail 0 and rotations this is the paper's fractalizer.
    """
    _check(copies, contrast, detail)
    if fit not in ("closed-form", "hypernetwork"):
        raise CollageError(f"fit is 'closed-form' or 'hypernetwork', not {fit!r}")
    check_range("steps", steps, 1, 10**7, whole=True)
    check_range("seed", seed, 0, 2**32 - 1, whole=True)
    photo = as_opaque(image)
    pixels = _make_room(to_tensor(photo)[0], contrast)
    weights = _self_weights(
        _square(pixels, copies), copies, rotations, steps if fit == "hypernetwork" else 0, seed
    )
    return _finish(photo, pixels, _emphasised(weights, contrast), detail)


def texturize(
    image: ImageLike,
    texture: ImageLike,
    *,
    texture_weight: float = 0.5,
    image_weight: float = 1.0,
    copies: int = 16,
    contrast: float = 0.15,
    detail: float = 0.8,
) -> Fractal:
    """Rebuild a photo from turned copies of a texture, and of itself.

    texture_weight, image_weight: 0 to 1, the relative weights of the texture and of the photo's own domains.
    The other options are those of `fractalize`. A colour texture makes a grey photo's result colour too.
    """
    _check(copies, contrast, detail)
    check_range("texture_weight", texture_weight, 0, 1)
    check_range("image_weight", image_weight, 0, 1)
    photo, texture = as_opaque(image), as_opaque(texture)
    if texture.mode == "RGB" and photo.mode == "L":
        photo = Image.merge("RGB", [photo] * 3)
    # Cut to a range's shape, so that it is not squeezed; its resolution stays.
    shrink = min(texture.width / photo.width, texture.height / photo.height)
    texture = ImageOps.fit(
        texture,
        (max(round(photo.width * shrink), 1), max(round(photo.height * shrink), 1)),
        Image.Resampling.NEAREST,
    )
    pixels = _make_room(to_tensor(photo)[0], max(contrast * image_weight, texture_weight / 2))
    source = to_tensor(texture.convert(photo.mode))[0]
    source -= source.mean((1, 2), keepdim=True)
    source *= TEXTURE_DEVIATION / source.std(correction=0).clamp_min(0.02)
    square = _square(pixels, copies)
    cell = square.shape[1] // copies
    domains = [
        whole_picture(copies, cell, rotations=False).cells(square[None])[0],
        turned(resize(source, (cell, cell))).flatten(2),
    ]
    own, borrowed = least_squares(square, copies, torch.cat(domains, 1)).split([1, 4], 3)
    weights = image_weight * _emphasised(contract(own), contrast)
    return _finish(
        photo, pixels, weights, detail, source, texture_weight * emphasise(borrowed, 1.0, 1.5)
    )


def _check(copies: int, contrast: float, detail: float) -> None:
    check_range("copies", copies, 2, MAX_COPIES, whole=True)
    check_range("contrast", contrast, 0, MAX_CONTRAST)
    check_range("detail", detail, 0, 1)


def _make_room(pixels: Tensor, contrast: float) -> Tensor:
    """Draw the darkest and the brightest tones in, or the copies there would be clipped to plain black and white."""
    margin, signed = min(contrast * float(pixels.std(correction=0)), 0.2), 2 * pixels - 1
    return pixels - margin * signed * signed.abs()


def _square(pixels: Tensor, copies: int) -> Tensor:
    return resize(pixels, (copies * max(FIT_SIDE // copies, 4),) * 2)


def _self_weights(square: Tensor, copies: int, rotations: bool, steps: int, seed: int) -> Tensor:
    if not steps:
        return fit_closed_form(square, copies, rotations).weights
    run = Run("fractalizer", seed, pick_device())
    return fit_hypernetwork(
        square, copies, MIXER, Schedule(steps, 1, 1e-2, warmup=0.05, decay=0.7), run, rotations
    ).weights


def _emphasised(weights: Tensor, contrast: float) -> Tensor:
    return emphasise(weights, contrast, min(contrast + 0.2, MAX_CONTRAST))


def _finish(
    photo: Image.Image,
    pixels: Tensor,
    weights: Tensor,
    detail: float,
    texture: Tensor | None = None,
    texture_weights: Tensor | None = None,
) -> Fractal:
    copies = weights.shape[1]
    square, layer = _square(pixels, copies), None
    offsets = offsets_for(square, weights)
    if detail:
        means = cells(square, copies).mean(3)
        # The ranges' means as a smooth picture, so that with any detail at all they show no steps.
        smooth = F.interpolate(means[None], pixels.shape[1:], mode="bicubic", antialias=True)[0]
        layer = torch.lerp(smooth, pixels, detail)
        offsets = offsets - means
    return Fractal(
        Maps(weights, offsets, layer, texture, texture_weights),
        photo.size,
        photo.info.get("icc_profile"),
    )
