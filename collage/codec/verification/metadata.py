"""Comparing the metadata of a .clg file with what plain rasterio and Pillow report.

Each function yields phrases for what is lost or changed. They are those of `collage.images.losses`,
so that a loss which both find is named once.
"""

import math
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from PIL import ExifTags, Image

from collage.codec.verification.original import Original
from collage.images import exif, resolution
from collage.images.geo import Georeference
from collage.images.layout import Layout
from collage.images.stripping import is_private, needs_its_tags

# Tags that a .clg file holds in another form.
_KEPT_OTHERWISE = re.compile(r"AREA_OR_POINT|NODATA_VALUES|EXIF_.*")
_VAGUE_LABELS = ("undefined", "gray", "palette")  # a change from these is not reported
_OFFSET_TAGS = (*exif.SUBDIRECTORIES, ExifTags.IFD.Interop)  # their values are file offsets


def lost_of_place(original: Original, packed: Layout) -> Iterator[str]:
    """Yield what differs in the georeferencing."""
    dataset = original.dataset
    # A PPM has no place, and GDAL's driver leaves its transform uninitialised.
    if dataset is None or dataset.driver == "PNM":
        return
    from collage.images.gdal.places import crs_of

    points, crs_of_points = dataset.gcps
    crs = dataset.crs or crs_of_points
    rpc = dataset.tags(ns="RPC")
    has_transform = not dataset.transform.is_identity
    if not (crs or points or rpc or has_transform):
        return
    place = packed.georeference
    if place is None:
        yield "the georeferencing"
        return
    if crs and crs != crs_of(place):
        yield "the coordinate system"
    if has_transform and tuple(dataset.transform)[:6] != place.transform:
        yield "the transform"
    gcps = tuple((point.row, point.col, point.x, point.y, point.z or 0) for point in points)
    if gcps and gcps != place.gcps:
        yield "the control points"
    if not _same_rpc(rpc, place):
        yield "the camera model (RPC)"
    if dataset.tags().get("AREA_OR_POINT") == "Point" and not place.point:
        yield "that its samples are points"


def _same_rpc(rpc: Mapping[str, str], place: Georeference) -> bool:
    def numbers(text: str) -> list[float]:
        return [float(word) for word in re.findall(r"[-+]?[\d.]+(?:[eE][-+]?\d+)?", text)]

    kept = place.rpc or {}
    return all(numbers(text) == numbers(kept.get(key, "")) for key, text in rpc.items())


def lost_of_dataset(original: Original, packed: Layout, stripped: bool) -> Iterator[str]:
    """Yield what differs in all else that rasterio reports."""
    dataset = original.dataset
    if dataset is None or dataset.count != len(packed.bands):
        return
    bands = packed.bands
    columns: dict[str, tuple[Sequence[Any], Sequence[Any]]] = {
        "the band names": (dataset.descriptions, [band.description for band in bands]),
        "the bands' scales": (dataset.scales, [band.scale for band in bands]),
        "the bands' offsets": (dataset.offsets, [band.offset for band in bands]),
        "the bands' units": (dataset.units, [band.unit for band in bands]),
    }
    for phrase, (before, after) in columns.items():
        if _comparable(before) != _comparable(after):
            yield phrase
    labels = zip(dataset.colorinterp, packed.labels, strict=True)
    if any(before.name not in (after, *_VAGUE_LABELS) for before, after in labels):
        yield "the colour labels"
    if any(_lacks(band.tags, dataset.tags(number)) for number, band in enumerate(bands, 1)):
        yield "the bands' tags"
    if not _same_nodata(dataset, packed):
        yield "the no-data value"
    if packed.colormap and tuple(dataset.colormap(1).values()) != packed.colormap:
        yield "the palette"
    # Pillow has the text of its own formats under other keys.
    has_gdal_tags = original.image is None and dataset.driver != "PNM"
    if has_gdal_tags and (needs_its_tags(packed) or not stripped):
        yield from _lost_tags(original, packed, stripped)


def _comparable(values: Sequence[Any]) -> list[str]:
    """Return the values as text, so that NaN equals NaN, and all empty values equal each other."""
    return [repr(value or None) for value in values]


def _lacks(kept: Mapping[str, str], wanted: Mapping[str, str]) -> bool:
    return any(kept.get(key) != text for key, text in wanted.items())


def _same_nodata(dataset: Any, packed: Layout) -> bool:
    if dataset.nodata is None or "NODATA_VALUES" in dataset.tags():
        return True
    if packed.nodata is None:
        return False
    return bool(np.array_equal(float(dataset.nodata), float(packed.nodata), equal_nan=True))


def _lost_tags(original: Original, packed: Layout, stripped: bool) -> Iterator[str]:
    from collage.images.gdal.metadata import is_kept_as_tags

    dataset = original.dataset
    for key, text in dataset.tags().items():
        is_swapped = original.is_turned and key in resolution.KEYS
        is_exempt = is_swapped or (stripped and is_private(key)) or _KEPT_OTHERWISE.fullmatch(key)
        if not is_exempt and packed.tags.get("", {}).get(key) != text:
            yield f"the tag {key}"
    for domain in filter(None, dataset.tag_namespaces()):
        if is_kept_as_tags(domain) and _lacks(packed.tags.get(domain, {}), dataset.tags(ns=domain)):
            yield f"the tag {domain}"


def lost_of_image(original: Original, packed: Layout, stripped: bool) -> Iterator[str]:
    """Yield what differs in all that Pillow reports."""
    image = original.image
    if image is None:
        return
    info = image.info
    if info.get("icc_profile") and info["icc_profile"] != packed.profile:
        yield "the ICC profile"
    if not _same_dpi(info.get("dpi"), packed):
        yield "the resolution (dpi)"
    if image.mode == "P" and packed.colormap and original.dataset is None:
        yield from _lost_of_palette(original, packed)
    if stripped:
        return
    has_exif = isinstance(info.get("exif"), bytes)
    if has_exif and _exif_items(info["exif"]) != _exif_items(packed.exif):
        yield "the EXIF"
    if info.get("xmp") and _without_orientation(info["xmp"]) != _without_orientation(packed.xmp):
        yield "the XMP"
    kept_text = packed.tags.get("", {})
    for key, text in getattr(image, "text", {}).items():
        is_kept_otherwise = key in ("XML:com.adobe.xmp", "Raw profile type exif", "exif")
        if not is_kept_otherwise and kept_text.get(key) != text:
            yield f"the tag {key}"


def palette_of(original: Original) -> np.ndarray | None:
    """Return the original's colour for each index, as uint8 (index, 4), or None."""
    if original.dataset is not None:
        if original.dataset.colorinterp[0].name != "palette":
            return None
        return np.array(list(original.dataset.colormap(1).values()), np.uint8)
    image = original.image
    if image is None or image.mode != "P":
        return None
    # An image with one pixel for each index lets Pillow apply the palette and its transparency.
    swatches = image.resize((256, 1))
    swatches.putdata(range(256))
    return np.asarray(swatches.convert("RGBA"))[0]


def _lost_of_palette(original: Original, packed: Layout) -> Iterator[str]:
    palette = palette_of(original)
    assert palette is not None and original.image
    count = len(original.image.getpalette() or ()) // 3
    if palette[:count].tolist() != [list(colour) for colour in packed.colormap[:count]]:
        yield "the palette"


def _same_dpi(dpi: Any, packed: Layout) -> bool:
    if not isinstance(dpi, tuple) or not all(1 < value < math.inf for value in dpi):
        return True
    kept = resolution.dpi_of(packed.tags)
    # Turning the image upright may swap the two values, so they are compared in sorted order.
    return kept is not None and bool(np.allclose(sorted(map(float, dpi)), sorted(kept), atol=0.02))


def _exif_items(data: bytes) -> dict[tuple[int, int], str]:
    """Return every value by its directory and tag, apart from the orientation and offsets."""
    tags = Image.Exif()
    items = {}
    try:
        with warnings.catch_warnings(action="ignore"):
            tags.load(data)
            directories = {0: dict(tags)}
            directories |= {code: tags.get_ifd(code) for code in exif.SUBDIRECTORIES}
    except exif.DAMAGE:
        return {(0, 0): repr(data.removeprefix(exif.PREFIX))}
    for directory, values in directories.items():
        for code, value in values.items():
            if code != exif.ORIENTATION and code not in _OFFSET_TAGS:
                items[directory, code] = repr(value)
    return items


def _without_orientation(xmp: bytes | str) -> bytes:
    data = xmp.encode() if isinstance(xmp, str) else xmp
    return re.sub(rb"(?<=tiff:Orientation)(=\"|>)\d", b"", data)
