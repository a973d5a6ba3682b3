"""The 8-bit picture of an image, as a viewer would show it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image

from collage.arrays.extent import central_box, crop, strips
from collage.images import depth
from collage.images.bands import USUAL_SHARE, alpha_looks_like_data, usual_range
from collage.images.colour import ColourConverter, look_up_palette, merge_planes
from collage.images.layout import Layout, labelled_bands, labels_of_mode
from collage.images.picture_info import info_of
from collage.images.picture_source import PictureSource
from collage.images.raster import Source, bands_first, is_nodata
from collage.support.errors import Note

_FAINT = 0.5  # the contrast below which a picture will be looked at stretched


def picture_layout(layout: Layout, mode: str) -> Layout:
    """Return the layout of a raster's picture in this mode, with the metadata that still holds."""
    return Layout(
        layout.width,
        layout.height,
        "uint8",
        labelled_bands(labels_of_mode(mode)),
        georeference=layout.georeference,
        tags=layout.picture_tags,
        profile=b"" if layout.needs_colour_conversion else layout.profile,
        exif=layout.exif,
        xmp=layout.xmp,
    )


def to_picture(source: Source, bits: int | None, note: Note) -> PictureSource:
    """Make the 8-bit picture of a source, in memory.

    Args:
        source: The image as it is stored.
        bits: How many bits of deep integers are in use. By default the file or its values tell.
        note: Told of whatever is reduced or dropped.
    """
    if isinstance(source, PictureSource):
        return source
    layout = source.layout
    _name_dropped_bands(layout, note)
    contrast = None
    if layout.colormap:
        image = _from_palette(source)
    else:
        image = _from_colours(source, bits, note)
        if np.dtype(layout.dtype).itemsize > 1:
            contrast = _contrast_if_faint(image)
    return PictureSource(picture_layout(layout, image.mode), image, contrast=contrast)


def to_pil(picture: PictureSource) -> Image.Image:
    """Return a picture as a PIL image with its metadata in `info`."""
    info = info_of(picture.layout, picture.contrast)
    image = picture.image
    if image.info != info:
        if picture.is_borrowed:
            image = image.copy()
        image.info = info
    return image


def _name_dropped_bands(layout: Layout, note: Note) -> None:
    if layout.hidden_bands:
        noun = "band" if len(layout.shown) == 1 else "bands"
        shown = ", ".join(str(band + 1) for band in layout.shown)
        dropped = ", ".join(str(band + 1) for band in layout.hidden_bands)
        note(f"the picture is made of {noun} {shown}; extra bands dropped: {dropped}")
    # Band tags are left out here, since they are mostly statistics of the samples.
    untagged = replace(layout, bands=tuple(replace(band, tags={}) for band in layout.bands))
    if untagged.has_band_details:
        note("a picture has no band names, scales or units; collage.read_raster keeps them")


def _from_palette(source: Source) -> Image.Image:
    layout = source.layout
    has_gaps = layout.has_mask or layout.nodata is not None
    has_clear_entries = any(alpha < 255 for *_, alpha in layout.colormap)
    is_transparent = has_gaps or has_clear_entries or layout.alpha is not None
    image = Image.new("RGBA" if is_transparent else "RGB", layout.size)
    for rows in strips(*layout.size):
        block = source.read(layout.whole._replace(top=rows.start, height=rows.stop - rows.start))
        *colours, opacity = look_up_palette(layout, block.samples[0])
        if layout.alpha is not None:
            opacity = np.minimum(opacity, block.samples[layout.alpha]).astype(np.uint8)
        opacity[is_nodata(block.samples[0], layout.nodata)] = 0
        if block.mask is not None:
            opacity[~block.mask] = 0
        image.paste(merge_planes(colours, opacity if is_transparent else None), (0, rows.start))
    return image


@dataclass(frozen=True)
class _Samples:
    """The bands that a picture is made of. They are converted strip by strip, to save memory.

    Attributes:
        colours: Shape (band, height, width).
        alpha: Shape (height, width), or None.
        mask: Booleans of that shape, or None.
    """

    layout: Layout
    colours: np.ndarray
    alpha: np.ndarray | None
    mask: np.ndarray | None

    def opacity(self) -> np.ndarray | None:
        """Return uint8 (height, width), or None if there is neither alpha nor missing data."""
        is_declared = self.alpha is not None or self.layout.has_mask
        is_declared = is_declared or self.layout.nodata is not None
        are_floats = self.colours.dtype.kind == "f"
        if not is_declared and not are_floats:
            return None
        opacity = np.full(self.colours.shape[1:], 255, np.uint8)
        if self.alpha is not None:
            stretch = depth.alpha_stretch(self.alpha, self.layout.white)
            for rows in strips(*self.layout.size):
                opacity[rows] = stretch.apply(self.alpha[rows])
        if self.mask is not None:
            opacity[~self.mask] = 0
        for rows in strips(*self.layout.size):
            colours = self.colours[:, rows]
            opacity[rows][is_nodata(colours, self.layout.nodata).all(0)] = 0
            if are_floats:
                opacity[rows][~np.isfinite(colours).all(0)] = 0
        return opacity if is_declared or not opacity.all() else None

    def visible(self, opacity: np.ndarray | None) -> Iterator[np.ndarray]:
        """Yield the samples that count towards the range, as flat arrays."""
        for rows in strips(*self.layout.size):
            pixels = self.colours[:, rows].transpose(1, 2, 0)
            if opacity is not None:
                pixels = pixels[opacity[rows] > 0]
            run = pixels[~is_nodata(pixels, self.layout.nodata)]
            if run.size:
                yield run


def _from_colours(source: Source, bits: int | None, note: Note) -> Image.Image:
    layout = source.layout
    has_alpha = layout.alpha is not None
    bands = layout.shown if layout.alpha is None else [*layout.shown, layout.alpha]
    block = source.read(layout.whole, bands)
    colours = block.samples[: len(layout.shown)]
    alpha = block.samples[-1] if has_alpha else None
    samples = _Samples(layout, colours, alpha, block.mask)

    opacity = samples.opacity()
    white = 2**bits - 1 if bits and colours.itemsize > 1 else layout.white
    stretch = depth.reduce_depth(
        colours.dtype, lambda: samples.visible(opacity), colours.size, white, note
    )
    if alpha is not None and opacity is not None and _holds_measurement(layout, alpha):
        note(
            f"band {bands[-1] + 1} is labelled alpha but looks like a picture; "
            "collage.read_raster reads it as a band"
        )
        # It is stretched as the colours are, but only its true zeros become fully transparent.
        for rows in strips(*layout.size):
            is_visible = alpha[rows] != 0
            opacity[rows] = np.maximum(stretch.apply(alpha[rows]), is_visible)

    converter = ColourConverter(layout)
    conversion = converter.describe()
    if conversion:
        note(conversion)
    mode = "L" if layout.shows_grey else "RGB"
    image = Image.new(mode if opacity is None else f"{mode}A", layout.size)
    for rows in strips(*layout.size):
        planes = [stretch.apply(band[rows]) for band in colours]
        piece = converter.picture(planes, None if opacity is None else opacity[rows])
        image.paste(piece, (0, rows.start))
    return image


def _holds_measurement(layout: Layout, alpha: np.ndarray) -> bool:
    """Return whether the alpha of anything but a plain picture is really a band like the others."""
    if layout.is_plain_picture:
        return False
    return alpha_looks_like_data(alpha[central_box(layout.size, 1024).slices])


def _contrast_if_faint(image: Image.Image) -> float | None:
    """Return the share of a picture's usual range that this one uses, if that is small."""
    stride = max(image.height // 256, 1)
    rows = [crop(image, 0, top, image.width, 1) for top in range(0, image.height, stride)]
    bands = bands_first(np.concatenate([np.asarray(row) for row in rows]))
    valid = np.ones(bands.shape[1:], bool)
    if image.mode.endswith("A"):
        valid = bands[-1] > 0
        bands = bands[:-1]
    spans = [np.ptp(usual_range(band, valid)) for band in bands]
    contrast = float(max(*spans, 8) / 255 / USUAL_SHARE)
    return contrast if contrast < _FAINT else None
