"""Writing what is decoded to an image file, in the form that keeps the most of it."""

from pathlib import Path

from collage.codec.reader import View
from collage.images import losses
from collage.images.layout import Layout
from collage.images.pillow.write import SaveOptions, holds_indices, indexed_image, save_with_pillow
from collage.images.raster import assemble
from collage.images.write import image_format, write_picture
from collage.support.errors import Note, listed


def fullest_suffix(layout: Layout) -> str:
    """Return "png" if a PNG holds all of an image, and "tif" otherwise."""
    has_named_domains = any(layout.tags.keys() - {""})
    if layout.georeference or layout.has_band_details or has_named_domains:
        return "tif"
    return "png" if layout.is_plain_picture or holds_indices("PNG", layout) else "tif"


def write_view(
    path: Path, view: View, note: Note, *, cog: bool = False, allow_sidecar: bool = True
) -> None:
    """Decode a view into a file, atomically.

    A TIFF gets all bands in their own type. Any other format gets the palette indices if it can
    hold them, and else the 8-bit picture.

    Args:
        path: The file. Its suffix chooses the format.
        view: What to decode.
        note: Told of whatever the file does not hold.
        cog: Whether a TIFF should be a Cloud Optimized GeoTIFF.
        allow_sidecar: Whether an `.aux.xml` may be written beside a TIFF.
    """
    layout = view.layout
    name = image_format(path, layout.size)
    is_lossless = view.reader.file.header.max_error == 0 and view.grid.is_unscaled
    options = SaveOptions(progress=view.progress, exact=is_lossless)
    # GDAL cannot write EXIF into a TIFF, and Pillow can.
    is_photo_with_exif = layout.is_plain_picture and bool(layout.exif)

    if name == "TIFF" and (cog or not is_photo_with_exif):
        from collage.images.gdal.write import write_geotiff

        write_geotiff(path, layout, view.blocks(), note, cog=cog, allow_sidecar=allow_sidecar)
    elif holds_indices(name, layout):
        _name_lost_band_details(name, layout, note)
        (indices,) = assemble(layout, view.blocks()).samples
        save_with_pillow(path, name, indexed_image(layout, indices), layout, note, options)
    else:
        picture = view.picture()
        if _picture_changes_samples(layout):
            note(f"{name} gets an 8-bit picture of the raster; write a .tif to keep its samples")
        else:
            _name_lost_band_details(name, layout, note)
        write_picture(path, picture, note, options)


def _picture_changes_samples(layout: Layout) -> bool:
    if layout.dtype != "uint8" or layout.hidden_bands or layout.needs_colour_conversion:
        return True
    return bool(layout.colormap or layout.white or layout.white_is_zero or layout.premultiplied)


def _name_lost_band_details(name: str, layout: Layout, note: Note) -> None:
    lost = losses.lost_band_details(layout.bands)
    if lost:
        note(f"{name} cannot hold {listed(lost)}; write a .tif to keep them")
