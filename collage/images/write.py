"""Writing pictures and rasters. Metadata that a format cannot hold is named in a warning."""

from pathlib import Path

from PIL import Image

from collage.images.inputs import ImageLike, open_in_memory
from collage.images.orientation import upright
from collage.images.picture import to_picture
from collage.images.picture_source import PictureSource
from collage.images.pillow.write import SaveOptions, save_with_pillow
from collage.images.raster import ArraySource, Raster, blocks_of
from collage.support.errors import CollageError, Note, notes_on, warn
from collage.support.files import PathLike

_TIFF_SUFFIXES = (".tif", ".tiff")
_LONGEST_SIDE = {"WEBP": 16383, "JPEG": 65500, "GIF": 65535, "TGA": 65535}


def write_image(
    path: PathLike,
    image: ImageLike,
    *,
    quality: int | None = None,
    quick: bool = False,
    progress: bool = False,
) -> None:
    """Write the 8-bit picture of an image atomically, with the metadata in its `info`.

    What the format cannot hold is named in a `CollageWarning`.

    Args:
        path: The file. Its suffix chooses the format.
        image: A PIL image, or an array as for `encode`.
        quality: The quality of JPEG, WebP and AVIF, as Pillow counts it.
        quick: Whether to compress a PNG lightly, which is several times faster.
        progress: Whether to show a bar if writing takes long.

    Raises:
        CollageError: If the file cannot be written. An older one is then unchanged.
    """
    with open_in_memory(image) as opened:
        source = upright(opened.source, opened.findings)
        opened.findings.report(warn)
        picture = to_picture(source, None, warn)
    write_picture(path, picture, notes_on(path), SaveOptions(quality, quick, progress))


def write_raster(path: PathLike, raster: Raster, *, cog: bool = False) -> None:
    """Write a tiled, compressed GeoTIFF atomically.

    Metadata that only an `.aux.xml` can hold is written to one, and what is lost all the same is
    named in a `CollageWarning`.

    Args:
        path: The file, with the suffix .tif or .tiff.
        raster: The samples and their metadata.
        cog: Whether to make it a Cloud Optimized GeoTIFF, with overviews.

    Raises:
        CollageError: If the file cannot be written. An older one is then unchanged.
    """
    source = ArraySource.of_raster(raster)
    if Path(path).suffix.lower() not in _TIFF_SUFFIXES:
        raise CollageError(
            f"cannot write {path}: a raster is written as a GeoTIFF, so give it the suffix .tif"
        )
    from collage.images.gdal.write import write_geotiff

    write_geotiff(path, source.layout, blocks_of(source), notes_on(path), cog=cog)


def write_picture(path: PathLike, picture: PictureSource, note: Note, options: SaveOptions) -> None:
    """Write a picture in the format of the suffix, and tell `note` what that cannot hold."""
    name = image_format(path, picture.layout.size)
    if name == "TIFF" and picture.layout.georeference:
        from collage.images.gdal.write import write_geotiff

        write_geotiff(path, picture.layout, blocks_of(picture), note)
    else:
        save_with_pillow(path, name, picture.image, picture.layout, note, options)


def image_format(path: PathLike, size: tuple[int, int] = (1, 1)) -> str:
    """Return Pillow's name for the format that a path's suffix asks for.

    Raises:
        CollageError: If there is none, or if it cannot hold an image of this size.
    """
    Image.preinit()  # loads only the common formats
    suffix = Path(path).suffix.lower()
    name = Image.EXTENSION.get(suffix) or Image.registered_extensions().get(suffix)
    if name not in Image.SAVE:
        raise CollageError(f"cannot write {path}: give it an image suffix such as .png")
    if name in _LONGEST_SIDE and max(size) > _LONGEST_SIDE[name]:
        raise CollageError(
            f"cannot write {path}: {name} allows at most {_LONGEST_SIDE[name]:,} px a side; "
            "use .png or .tif"
        )
    return name
