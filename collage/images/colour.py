"""What a file's numbers mean as colours: modes, ICC profiles, and PNG's older ways to say the same."""

import io
from typing import Any

from PIL import Image, ImageCms

from collage.support.errors import Note

_SRGB_GAMMA = 1 / 2.2
_SRGB_CHROMATICITY = (0.3127, 0.329, 0.64, 0.33, 0.3, 0.6, 0.15, 0.06)  # white, red, green, blue
_GREY = ("1", "L", "LA", "La")


def to_plain_mode(image: Image.Image, note: Note) -> tuple[Image.Image, bytes | None]:
    """An 8-bit image as L, LA, RGB or RGBA, and the ICC profile that then applies."""
    profile = image.info.get("icc_profile")
    if image.mode in ("CMYK", "LAB"):
        return _to_srgb(image, profile, note), None
    mode = ("L" if image.mode in _GREY else "RGB") + "A" * image.has_transparency_data
    return image if image.mode == mode else image.convert(mode), profile or png_profile(
        image, image.mode in _GREY
    )


def _to_srgb(image: Image.Image, profile: bytes | None, note: Note) -> Image.Image:
    if profile:
        try:
            result = ImageCms.profileToProfile(
                image, io.BytesIO(profile), ImageCms.createProfile("sRGB"), outputMode="RGB"
            )
        except ImageCms.PyCMSError:
            result = None
        if result:
            note(f"{image.mode} was converted to sRGB through its ICC profile")
            return result
    note(
        f"{image.mode} was converted to RGB"
        + ", without its ICC profile, which is unusable" * bool(profile)
    )
    return image.convert("RGB")


def png_profile(image: Image.Image, grey: bool) -> bytes | None:
    """A profile that says what gAMA and cHRM do, where that is not sRGB. Viewers heed both alike."""
    gamma, points = (
        image.info.get("gamma", _SRGB_GAMMA),
        image.info.get("chromaticity", _SRGB_CHROMATICITY),
    )
    if (
        "srgb" in image.info
        or not 0.05 < gamma < 20
        or len(points) != 8
        or not all(0 < y < 1 for y in points[1::2])
    ):
        return None
    if abs(gamma - _SRGB_GAMMA) < 0.02 and all(
        abs(a - b) < 0.005 for a, b in zip(points, _SRGB_CHROMATICITY, strict=True)
    ):
        return None
    return made_profile(grey, whitepoint=points[:2], primaries=points[2:], gamma=1 / gamma)


def made_profile(grey: bool, **colours: Any) -> bytes | None:
    import imagecodecs

    try:
        profile = imagecodecs.cms_profile("gray" if grey else "rgb", **colours)
    except imagecodecs.CmsError:
        return None
    # A fixed date of creation, so that the same image always gives the same file.
    return profile[:24] + bytes.fromhex("07d0 0001 0001 0000 0000 0000") + profile[36:]


def over_white(image: Image.Image, note: Note) -> Image.Image:
    """An image of a plain mode as L or RGB, for what cannot hold transparency."""
    if not image.mode.endswith("A"):
        return image
    alpha, result = image.getchannel("A"), Image.new(image.mode[:-1], image.size, "white")
    if alpha.getextrema() != (255, 255):
        note("transparency is not kept: the image was laid over white")
    result.paste(image, mask=alpha)
    result.info.update(image.info)
    return result
