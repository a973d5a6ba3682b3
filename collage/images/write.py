"""Writing an image with all of its alpha, profile and georeferencing that the format can hold."""

from pathlib import Path
from typing import IO, Any, cast

from PIL import Image
from tqdm import tqdm

from collage.errors import CollageError, notes_on
from collage.files import PathLike, atomic
from collage.images import geo
from collage.images.colour import over_white
from collage.images.read import ImageLike, as_image

_HOLD_ALPHA = {"PNG", "TIFF", "WEBP", "AVIF", "JPEG2000", "TGA", "CLG"}
_HOLD_PROFILE = {"PNG", "TIFF", "WEBP", "AVIF", "JPEG", "CLG"}
_HOLD_PLACE = {"TIFF", "CLG"}
_LONGEST_SIDE = {"WEBP": 16383, "JPEG": 65500, "GIF": 65535, "TGA": 65535}


def image_format(path: PathLike, size: tuple[int, int] = (1, 1)) -> str:
    """Pillow's name for the format that the suffix of `path` asks for, if that can hold an image of this size."""
    name = Image.registered_extensions().get(Path(path).suffix.lower())
    if name not in Image.SAVE:
        raise CollageError(f"cannot write {path}: give it an image suffix such as .png")
    if max(size) > _LONGEST_SIDE.get(name, max(size)):
        raise CollageError(f"cannot write {path}: {name} stops at {_LONGEST_SIDE[name]:,} px a side; use .png or .tif")
    return name


def write_image(
    path: PathLike, image: ImageLike, *, quality: int | None = None, quick: bool = False, progress: bool = False
) -> None:
    """Write atomically, in the format of the suffix. What that cannot hold is named in a `CollageWarning`.

    quality: of JPEG, WebP and AVIF, as Pillow counts it. quick: pack a PNG lightly, which is several times faster.
    """
    image, note = as_image(image), notes_on(path)
    name, place = image_format(path, image.size), image.info.get(geo.INFO_KEY)
    options: dict[str, Any] = {"compress_level": 1} if quick else {}
    if quality is not None and name != "CLG":
        options["quality"] = quality
    if name not in _HOLD_ALPHA:
        image = over_white(image, note)
    elif name == "AVIF" and image.mode.endswith("A"):
        note("AVIF holds the alpha only roughly")
    if profile := image.info.get("icc_profile"):
        holds = name in _HOLD_PROFILE and not (name == "WEBP" and image.mode.startswith("L"))  # WebP has no grey
        options["icc_profile"] = profile if holds else None
        if not holds:
            note(f"{name} cannot hold the ICC profile")
    if place and name not in _HOLD_PLACE:
        note(f"{name} cannot hold the georeferencing; write a .tif to keep it")
    with atomic(path) as scratch:
        try:
            if name == "TIFF":
                from collage.images import tiff

                tiff.write(scratch, image, place)
                return
            shown: dict[str, Any] = {"desc": "writing", "delay": 2, "leave": False, "disable": not progress}
            with scratch.open("w+b") as file, tqdm.wrapattr(file, "write", **shown) as counted:
                image.save(cast(IO[bytes], counted), name, **options)
        except (ValueError, RuntimeError) as error:
            raise CollageError(f"cannot write {path}: {error}") from error
