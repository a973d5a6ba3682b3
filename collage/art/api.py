"""Turning a photo into a fractal that is good to look at."""

from dataclasses import replace
from typing import Literal

import torch
import torch.nn.functional as F
from PIL import Image, ImageOps
from torch import Tensor

from collage.arrays.tensors import to_tensor
from collage.art.fit import (
    fit_closed_form,
    fit_hypernetwork,
    fit_with_texture,
    offsets_for,
    range_means,
)
from collage.art.fractal import Fractal
from collage.art.maps import Maps
from collage.images.read import ImageLike, as_opaque
from collage.operator.auxiliary import resize
from collage.support.checks import check_range
from collage.support.errors import CollageError
from collage.training import Run, Schedule, pick_device

MAX_COPIES = 256
MAX_CONTRAST = 0.9
CONTRAST_SPREAD = 0.2  # how far a copy's contrast may exceed the least contrast asked for
SINGLE_COPY_CONTRAST = 0.25  # from this least contrast on, each range shows only a single copy
MAX_HEADROOM = 0.2  # the most by which black is raised and white is lowered

FIT_SIDE = 256  # the approximate side of the square on which weights are fitted
MIN_RANGE_SIDE = 4  # on that square
MIXER = {"width": 64, "blocks": 4, "kernel": 3}  # the size of the hypernetwork

# Every texture is scaled to this standard deviation, so that a weight means the same for all.
TEXTURE_DEVIATION = 0.2
MIN_TEXTURE_DEVIATION = 0.02  # A flatter texture is not amplified any further.
# The bounds on the weight of a texture's copy, before it is multiplied by `texture_weight`.
MIN_TEXTURE_GAIN = 1.0
MAX_TEXTURE_GAIN = 1.5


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
    """Rebuild a photo from smaller copies of itself, which are made of smaller copies in turn.

    With `contrast=0`, `detail=0` and `rotations=True`, this is the paper's fractalizer.

    Args:
        image: The photo, as a Pillow image or an array. Transparent parts are laid over white.
        copies: The number of copies across the photo, and also down it: 2 to 256.
        contrast: The least contrast of a copy, from 0 to 0.9 of the photo's own. Below 0.25
            some copies are fainter than that, and at 0 smooth regions stay blank.
        detail: How much of the photo's own detail shows through the copies, from 0 to 1.
        rotations: Whether each copy may take the quarter turn that suits its place.
        fit: How the weights are found: by least squares, or by training the paper's hypernetwork.
        steps: The number of training steps of the hypernetwork.
        seed: The seed of the hypernetwork.

    Returns:
        A fractal that can be rendered at any magnification.

    Raises:
        CollageError: If the image cannot be used, or an option is out of range.
    """
    _check_common_options(copies, contrast, detail)
    if fit not in ("closed-form", "hypernetwork"):
        raise CollageError(f"fit must be 'closed-form' or 'hypernetwork', not {fit!r}")
    check_range("steps", steps, 1, 10**7, whole=True)
    check_range("seed", seed, 0, 2**32 - 1, whole=True)

    photo = as_opaque(image)
    pixels = _add_headroom(to_tensor(photo)[0], contrast)
    square = _square_for_fitting(pixels, copies)
    if fit == "hypernetwork":
        schedule = Schedule(steps, batch_size=1, learning_rate=1e-2, warmup=0.05, decay=0.7)
        run = Run("fractalizer", seed, pick_device())
        fitted = fit_hypernetwork(square, copies, MIXER, schedule, run, rotations)
    else:
        fitted = fit_closed_form(square, copies, rotations)

    weights = _with_min_contrast(fitted.weights, contrast)
    maps = _maps_with_detail(pixels, square, weights, detail)
    return Fractal(maps, photo.size, photo.info.get("icc_profile"))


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
    """Rebuild a photo from rotated copies of a texture, and from copies of itself.

    Args:
        image: The photo, as a Pillow image or an array.
        texture: The texture, likewise. A colour texture gives a colour result for a grey photo.
        texture_weight: The weight of the texture's copies, from 0 to 1.
        image_weight: The weight of the photo's own copies, from 0 to 1.
        copies: The number of copies across the photo, and also down it: 2 to 256.
        contrast: The least contrast of a copy of the photo, from 0 to 0.9 of the photo's own.
        detail: How much of the photo's own detail shows through the copies, from 0 to 1.

    Returns:
        A fractal that can be rendered at any magnification.

    Raises:
        CollageError: If an image cannot be used, or an option is out of range.
    """
    _check_common_options(copies, contrast, detail)
    check_range("texture_weight", texture_weight, 0, 1)
    check_range("image_weight", image_weight, 0, 1)

    photo = as_opaque(image)
    texture = as_opaque(texture)
    if texture.mode == "RGB" and photo.mode == "L":
        photo = Image.merge("RGB", [photo] * 3)
    own_contrast = contrast * image_weight
    texture_contrast = texture_weight / 2
    strongest_contrast = max(own_contrast, texture_contrast)
    pixels = _add_headroom(to_tensor(photo)[0], strongest_contrast)
    square = _square_for_fitting(pixels, copies)
    texture_pixels = _prepare_texture(texture, photo)

    own_weights, texture_weights = fit_with_texture(square, copies, texture_pixels)
    own_weights = image_weight * _with_min_contrast(own_weights, contrast)
    texture_weights = _emphasise(texture_weights, floor=MIN_TEXTURE_GAIN, limit=MAX_TEXTURE_GAIN)
    texture_weights = texture_weight * texture_weights

    maps = _maps_with_detail(pixels, square, own_weights, detail)
    maps = replace(maps, texture=texture_pixels, texture_weights=texture_weights)
    return Fractal(maps, photo.size, photo.info.get("icc_profile"))


def _check_common_options(copies: int, contrast: float, detail: float) -> None:
    check_range("copies", copies, 2, MAX_COPIES, whole=True)
    check_range("contrast", contrast, 0, MAX_CONTRAST)
    check_range("detail", detail, 0, 1)


def _add_headroom(pixels: Tensor, contrast: float) -> Tensor:
    """Move the darkest and brightest tones towards grey, so that copies there are not clipped."""
    headroom = min(contrast * float(pixels.std(correction=0)), MAX_HEADROOM)
    signed = 2 * pixels - 1
    # The shift is quadratic: black and white move by `headroom`, and mid-tones hardly at all.
    return pixels - headroom * signed * signed.abs()


def _square_for_fitting(pixels: Tensor, copies: int) -> Tensor:
    """Resize to a small square that divides evenly into ranges."""
    side = copies * max(FIT_SIDE // copies, MIN_RANGE_SIDE)
    return resize(pixels, (side, side))


def _prepare_texture(texture: Image.Image, photo: Image.Image) -> Tensor:
    """Return the texture as (channel, height, width), with mean 0 and the standard contrast."""
    # Every range has the photo's shape. Cropping to that shape keeps the texture's resolution,
    # and saves it from being squeezed.
    scale = min(texture.width / photo.width, texture.height / photo.height)
    width = max(round(photo.width * scale), 1)
    height = max(round(photo.height * scale), 1)
    cropped = ImageOps.fit(texture, (width, height), Image.Resampling.NEAREST)

    pixels = to_tensor(cropped.convert(photo.mode))[0]
    pixels -= pixels.mean((1, 2), keepdim=True)
    pixels *= TEXTURE_DEVIATION / pixels.std(correction=0).clamp_min(MIN_TEXTURE_DEVIATION)
    return pixels


def _with_min_contrast(weights: Tensor, contrast: float) -> Tensor:
    """Emphasise the photo's own copies, with `contrast` as the floor of their weights."""
    limit = min(contrast + CONTRAST_SPREAD, MAX_CONTRAST)
    return _emphasise(weights, floor=contrast, limit=limit)


def _emphasise(weights: Tensor, floor: float, limit: float) -> Tensor:
    """Give each range one clear copy, in its best rotation and equally strong in all channels.

    The fitted weights blend the rotations, and leave smooth regions blank. A floor of 0 returns
    them unchanged, and a floor of 0.25 or more returns only the single copy. In between, the result
    is a mix of the two, so a weight may end up below the floor.

    Args:
        weights: Shape (channel, row, column, turn).
        floor: The least weight of the copy.
        limit: The greatest weight of the copy.
    """
    strength, best_turn = weights.mean(dim=0).max(dim=2)
    strength = strength.clamp(floor, max(floor, limit))
    single_copy = F.one_hot(best_turn, weights.shape[3]) * strength[..., None]
    blend = min(floor / SINGLE_COPY_CONTRAST, 1.0)
    return torch.lerp(weights, single_copy.expand_as(weights), blend)


def _maps_with_detail(pixels: Tensor, square: Tensor, weights: Tensor, detail: float) -> Maps:
    """Complete the weights with offsets, and with a layer that shows the photo's own detail."""
    offsets = offsets_for(square, weights)
    if detail == 0:
        return Maps(weights, offsets)

    # The layer takes over the ranges' means from the offsets. It interpolates them smoothly, so
    # that no steps show between ranges, however little detail is asked for.
    means = range_means(square, copies=weights.shape[1])
    smooth = F.interpolate(means[None], pixels.shape[1:], mode="bicubic", antialias=True)[0]
    return Maps(weights, offsets - means, detail=torch.lerp(smooth, pixels, detail))
