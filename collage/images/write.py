"""Writing an image with all of its alpha and metadata that the format can hold."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import IO, Any, cast

from PIL import Image, PngImagePlugin

from collage.images import geo
from collage.images.colour import over_white
from collage.images.metadata import as_tiff_tags
from collage.images.raster import InMemory, blocks_of
from collage.images.read import ImageLike, as_image
from collage.support.errors import CollageError, Note, notes_on
from collage.support.files import PathLike, atomic

_HOLD_ALPHA = {"PNG", "TIFF", "WEBP", "AVIF", "JPEG2000", "TGA", "CLG"}
_HOLD_PROFILE = {"PNG", "TIFF", "WEBP", "AVIF", "JPEG", "CLG"}
_HOLD_METADATA = {"PNG", "TIFF", "WEBP", "AVIF", "JPEG", "CLG"}
_JPEG_SEGMENT = 65500  # bytes
_HOLD_PLACE = {"TIFF", "CLG"}
_LONGEST_SIDE = {"WEBP": 16383, "JPEG": 65500, "GIF": 65535, "TGA": 65535}


def image_format(path: PathLike, size: tuple[int, int] = (1, 1)) -> str:
    """Pillow's name for the format that the suffix of `path` asks for, if that can hold an image of this size."""
    Image.preinit()  # the common formats, which spares importing all the others
    suffix = Path(path).suffix.lower()
    name = Image.EXTENSION.get(suffix) or Image.registered_extensions().get(suffix)
    if name not in Image.SAVE:
        raise CollageError(f"cannot write {path}: give it an image suffix such as .png")
    if max(size) > _LONGEST_SIDE.get(name, max(size)):
        raise CollageError(
            f"cannot write {path}: {name} stops at {_LONGEST_SIDE[name]:,} px a side; use .png or .tif"
        )
    return name


def write_image(
    path: PathLike,
    image: ImageLike,
    *,
    quality: int | None = None,
    quick: bool = False,
    progress: bool = False,
) -> None:
    """Write atomically, in the format of the suffix. What that cannot hold is named in a `CollageWarning`.

    quality: of JPEG, WebP and AVIF, as Pillow counts it. quick: pack a PNG lightly, which is several times faster.
    """
    write_picture(path, as_image(image), notes_on(path), quality, quick, progress)


def write_picture(
    path: PathLike,
    image: Image.Image,
    note: Note,
    quality: int | None = None,
    quick: bool = False,
    progress: bool = False,
) -> None:
    """As `write_image`, for an image as `as_image` gives it."""
    name, place = image_format(path, image.size), image.info.get(geo.INFO_KEY)
    options: dict[str, Any] = {"compress_level": 1} if quick else {}
    if quality is not None and name != "CLG":
        options["quality"] = quality
    if name not in _HOLD_ALPHA:
        image = over_white(image, note)
    elif name == "AVIF" and image.mode.endswith("A"):
        note("AVIF holds the alpha only roughly")
    if profile := image.info.get("icc_profile"):
        holds = name in _HOLD_PROFILE and not (
            name == "WEBP" and image.mode.startswith("L")
        )  # WebP has no grey
        options["icc_profile"] = profile if holds else None
        if not holds:
            note(f"{name} cannot hold the ICC profile")
    if place and name not in _HOLD_PLACE:
        note(f"{name} cannot hold the georeferencing; write a .tif to keep it")
    if name == "TIFF" and place:
        from collage.images.gdal.write import write_geotiff

        source = InMemory.of_image(image)
        write_geotiff(path, source.layout, blocks_of(source), note)
        return
    options |= _metadata(image, name, note)
    if name == "TIFF":
        options["big_tiff"] = image.width * image.height * len(image.mode) > 2**32 - 2**25
    with (
        atomic(path) as scratch,
        scratch.open("w+b") as file,
        _counted(file, progress, image) as counted,
    ):
        try:
            image.save(counted, name, **options)
        except (ValueError, RuntimeError) as error:
            raise CollageError(f"cannot write {path}: {error}") from error


def _counted(
    file: IO[bytes], progress: bool, image: Image.Image
) -> AbstractContextManager[IO[bytes]]:
    if not progress or image.width * image.height < 2**22:
        return nullcontext(file)
    from tqdm import tqdm

    return cast(Any, tqdm.wrapattr(file, "write", desc="writing", delay=2, leave=False))


def _metadata(image: Image.Image, name: str, note: Note) -> dict[str, Any]:
    """Pillow's options for the EXIF and the XMP."""
    options = {key: image.info[key] for key in ("exif", "xmp") if image.info.get(key)}
    for key, value in list(options.items()):
        if name not in _HOLD_METADATA or (name == "JPEG" and len(value) > _JPEG_SEGMENT):
            note(f"{name} cannot hold the {key.upper()}")
            options[key] = b""
    if name == "PNG" and "xmp" in options:
        options["pnginfo"] = PngImagePlugin.PngInfo()
        options["pnginfo"].add_itxt("XML:com.adobe.xmp", options["xmp"].decode(errors="replace"))
    if name == "TIFF" and options:
        options["exif"] = as_tiff_tags(options.get("exif", b""), options.get("xmp", b""), note)
    return options
