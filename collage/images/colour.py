"""What samples mean as colours: palettes, inks, ICC profiles and transparency."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from PIL import Image, ImageCms

from collage.images.layout import CMYK, Layout
from collage.support.errors import Note

_SRGB_GAMMA = 1 / 2.2
_SRGB_CHROMATICITY = (0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06)  # white, red, green, blue
_PROFILE_DATE = slice(24, 36)
_FIXED_DATE = bytes.fromhex("07d0 0001 0001 0000 0000 0000")


def look_up_palette(layout: Layout, indices: np.ndarray) -> np.ndarray:
    """Return the red, green, blue and alpha of palette indices, as uint8 (4, height, width)."""
    table = np.array(layout.colormap, np.uint8).T
    return table.take(np.nan_to_num(indices).astype(np.intp), axis=1, mode="clip")


class ColourConverter:
    """Makes pictures of a raster's shown bands, once those have been brought to 8 bits.

    Args:
        layout: The raster's layout, which says what the bands mean.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._mode = None
        self._transform = None
        if layout.needs_colour_conversion:
            self._mode = "CMYK" if len(layout.shown) == len(CMYK) else "LAB"
            self._transform = _transform_to_srgb(layout.profile, self._mode)

    def describe(self) -> str | None:
        """Return a message that says how the colours are converted, or None if they are not."""
        if self._mode is None:
            return None
        if self._transform:
            return f"{self._mode} was converted to sRGB through its ICC profile"
        if self._layout.profile:
            return f"{self._mode} was converted to RGB without its ICC profile, which is unusable"
        return f"{self._mode} was converted to RGB"

    def picture(self, planes: Sequence[np.ndarray], opacity: np.ndarray | None) -> Image.Image:
        """Return an L, LA, RGB or RGBA image of uint8 planes of shape (height, width)."""
        if self._mode:
            planes = self._to_rgb(planes, self._mode)
        elif self._layout.white_is_zero and len(planes) == 1:
            planes = [255 - planes[0]]
        if opacity is None or not self._layout.premultiplied or self._layout.alpha is None:
            return merge_planes(planes, opacity)
        image = merge_planes(planes, opacity)
        premultiplied_mode = image.mode.replace("A", "a")
        return Image.merge(premultiplied_mode, image.split()).convert(image.mode)

    def _to_rgb(self, planes: Sequence[np.ndarray], mode: str) -> list[np.ndarray]:
        height, width = planes[0].shape
        image = Image.frombytes(mode, (width, height), np.dstack(planes).tobytes())
        converted = self._transform.apply(image) if self._transform else image.convert("RGB")
        return [np.asarray(band) for band in converted.split()]


def merge_planes(planes: Sequence[np.ndarray], opacity: np.ndarray | None) -> Image.Image:
    """Return an image of one or three uint8 planes, with alpha if `opacity` is given."""
    mode = "L" if len(planes) == 1 else "RGB"
    if opacity is not None:
        mode += "A"
        planes = [*planes, opacity]
    return Image.merge(mode, [Image.fromarray(np.ascontiguousarray(plane)) for plane in planes])


def _transform_to_srgb(profile: bytes, mode: str) -> ImageCms.ImageCmsTransform | None:
    if not profile:
        return None
    try:
        return ImageCms.buildTransform(
            io.BytesIO(profile), ImageCms.createProfile("sRGB"), mode, "RGB"
        )
    except ImageCms.PyCMSError:
        return None


def profile_from_gamma(info: Mapping[Any, Any], grey: bool) -> bytes | None:
    """Return a profile that says what a PNG's gAMA and cHRM do, or None if that is sRGB."""
    if "srgb" in info:
        return None
    gamma = info.get("gamma", _SRGB_GAMMA)
    points = info.get("chromaticity", _SRGB_CHROMATICITY)
    if not isinstance(gamma, float) or not isinstance(points, tuple):  # text of the same name
        return None
    is_sound = 0.05 < gamma < 20 and len(points) == 8 and all(0 < y < 1 for y in points[1::2])
    if not is_sound:
        return None
    if abs(gamma - _SRGB_GAMMA) < 0.02 and np.allclose(points, _SRGB_CHROMATICITY, 0, 0.005):
        return None
    return make_profile(grey, whitepoint=points[:2], primaries=points[2:], gamma=1 / gamma)


def make_profile(grey: bool, **colours: Any) -> bytes | None:
    """Build an ICC profile from the arguments of `imagecodecs.cms_profile`, or return None."""
    import imagecodecs

    try:
        profile = bytearray(imagecodecs.cms_profile("gray" if grey else "rgb", **colours))
    except imagecodecs.CmsError:
        return None
    profile[_PROFILE_DATE] = _FIXED_DATE  # so that the same image always gives the same file
    return bytes(profile)


def over_white(image: Image.Image, note: Note) -> Image.Image:
    """Return a picture as L or RGB, with any transparency laid over white."""
    if not image.mode.endswith("A"):
        return image
    alpha = image.getchannel("A")
    if alpha.getextrema() != (255, 255):
        note("transparency is not kept: the image was laid over white")
    result = Image.new(image.mode.removesuffix("A"), image.size, "white")
    result.paste(image, mask=alpha)
    result.info.update(image.info)
    return result
