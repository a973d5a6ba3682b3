"""Importing the metadata that GDAL reports. What cannot be kept is named."""

import re
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np
import rasterio.shutil
from rasterio import MemoryFile
from rasterio.enums import MaskFlags

from collage.arrays.extent import check_size
from collage.images import tiff_tags
from collage.images.findings import Findings
from collage.images.gdal.places import read_place
from collage.images.gdal.sandbox import quietly
from collage.images.geo import Georeference
from collage.images.layout import GREY, LAB, Band, Colour, Layout, exact_nodata
from collage.images.pillow.metadata import decode_text
from collage.support.errors import CollageError, listed

XMP_DOMAIN = "xml:XMP"
NODATA_COLOUR_TAG = "NODATA_VALUES"  # it is kept as a mask

# Domains that describe the file rather than the raster, or that are kept in fields of their own.
_OWN_DOMAINS = re.compile(
    r"IMAGE_STRUCTURE|\w*SUBDATASETS|RPC|COLOR_PROFILE|OVERVIEWS|EXIF|LocationInfo|JPEG2000"
    r"|xml:XMP|xml:VRT|xml:gml\.root-instance|vrt_sources",
    re.IGNORECASE,
)
# Domains that name other files, or that rasterio cannot pass on.
_UNKEPT_DOMAINS = re.compile(r"GEOLOCATION|(?!xml:)\w+:.*", re.IGNORECASE)
_OWN_KEYS = ("AREA_OR_POINT", NODATA_COLOUR_TAG)
_INVALID_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


def is_kept_as_tags(domain: str) -> bool:
    """Return whether the items of one of GDAL's metadata domains belong in a layout's tags."""
    return not _OWN_DOMAINS.fullmatch(domain) and not _UNKEPT_DOMAINS.fullmatch(domain)


def structure_of(dataset: Any) -> dict[str, str]:
    """Return how a dataset and its first band are stored, such as its COMPRESSION and NBITS."""
    return dataset.tags(ns="IMAGE_STRUCTURE") | dataset.tags(1, ns="IMAGE_STRUCTURE")


def describe_as_vrt(dataset: Any) -> ElementTree.Element:
    """Return GDAL's own description of a dataset, which has more in it than rasterio shows."""
    with MemoryFile(ext=".vrt") as file:
        quietly(rasterio.shutil.copy, dataset, file.name, driver="VRT")
        text = decode_text(file.read())
    return ElementTree.fromstring(_INVALID_IN_XML.sub(" ", text))


def read_layout(dataset: Any, findings: Findings) -> Layout:
    """Return all that GDAL reports of an open dataset."""
    if not dataset.count:
        raise CollageError("it has no bands")
    check_size(dataset.width, dataset.height)
    description = describe_as_vrt(dataset)
    band_elements = description.findall("VRTRasterBand")
    dtype = _common_dtype(dataset, findings)
    bands = tuple(
        _read_band(dataset, number, element) for number, element in enumerate(band_elements, 1)
    )
    if dtype == "float32" and structure_of(dataset).get("NBITS", "32") != "32":
        findings.remarks.append("its floats are stored with 32 bits, which changes no value")
    domains = [name for name in dataset.tag_namespaces() if name]
    unkept = [name for name in domains if _UNKEPT_DOMAINS.fullmatch(name)]
    if unkept:
        findings.losses.append(f"the metadata in {listed(unkept)} is not kept")
    tags = {"": _default_tags(dataset, description)}
    tags |= {name: dataset.tags(ns=name) for name in domains if is_kept_as_tags(name)}
    return Layout(
        dataset.width,
        dataset.height,
        dtype,
        bands,
        nodata=_nodata(dataset, band_elements, dtype),
        has_mask=any(_is_mask(flags) for flags in dataset.mask_flag_enums),
        georeference=_georeference(dataset, description, findings),
        tags={name: items for name, items in tags.items() if items},
        colormap=_colormap(dataset, band_elements, findings),
        xmp=dataset.tags(ns=XMP_DOMAIN).get(XMP_DOMAIN, "").encode(),
        bits=_bits(dataset, dtype),
    )


def _common_dtype(dataset: Any, findings: Findings) -> str:
    """Return a type that holds the samples of every band. Only a VRT's can differ."""
    dtypes = sorted(set(dataset.dtypes))
    if len(dtypes) == 1 or any("complex" in dtype for dtype in dtypes):
        return "float32" if dtypes[0] == "float16" else dtypes[0]
    common = np.result_type(*dtypes)
    message = f"its bands of {listed(dtypes)} were all read as {common.name}"
    has_64_bit_integers = any(dtype.endswith("int64") for dtype in dtypes)
    if common.kind == "f" and has_64_bit_integers:  # no float holds all of those
        findings.reductions.append(message)
    else:
        findings.remarks.append(message)
    return common.name


def _bits(dataset: Any, dtype: str) -> int | None:
    if not dtype.startswith("uint"):
        return None
    full = 8 * np.dtype(dtype).itemsize
    stated = [dataset.tags(band, ns="IMAGE_STRUCTURE").get("NBITS") for band in dataset.indexes]
    bits = max(int(text) if text and text.isdecimal() else full for text in stated)
    # A VRT can state fewer bits than its samples have.
    return bits if 0 < bits < full and dataset.driver != "VRT" else None


def _is_mask(flags: list[MaskFlags]) -> bool:
    """Return whether a band's validity comes from a mask, and not from alpha or a no-data value."""
    if MaskFlags.alpha in flags or MaskFlags.all_valid in flags:
        return False
    return flags != [MaskFlags.nodata]


def _nodata(dataset: Any, band_elements: list[ElementTree.Element], dtype: str) -> float | None:
    if NODATA_COLOUR_TAG in dataset.tags():
        return None
    values = dataset.nodatavals
    if dtype.endswith("int64"):
        # rasterio passes these through a float, which rounds them.
        texts = [element.findtext("NoDataValue") for element in band_elements]
        values = [_number(text) if text else None for text in texts]
    if len({repr(value) for value in values}) > 1:
        raise CollageError("its bands have different no-data values, which a GeoTIFF cannot hold")
    return exact_nodata(values[0], dtype)


def _number(text: str) -> float:
    try:
        return int(text)
    except ValueError:
        return float(text)


def _default_tags(dataset: Any, description: ElementTree.Element) -> dict[str, str]:
    tags = dataset.tags()
    # rasterio skips items that are not UTF-8.
    for metadata in description.findall("Metadata"):
        if not metadata.get("domain"):
            for item in metadata.findall("MDI"):
                tags.setdefault(item.get("key", ""), item.text or "")
    return {key: text for key, text in tags.items() if key and key not in _OWN_KEYS}


def _read_band(dataset: Any, number: int, element: ElementTree.Element) -> Band:
    index = number - 1
    tags = dataset.tags(number)
    for domain in dataset.tag_namespaces(number):
        if domain and ":" not in domain and is_kept_as_tags(domain):
            items = dataset.tags(number, ns=domain)
            tags |= {f"{domain}:{key}": text for key, text in items.items()}
    table = element.find("GDALRasterAttributeTable")
    return Band(
        description=dataset.descriptions[index] or None,
        colour=dataset.colorinterp[index].name,
        scale=dataset.scales[index],
        offset=dataset.offsets[index],
        unit=dataset.units[index] or None,
        tags=tags,
        class_names=tuple(name.text or "" for name in element.findall("CategoryNames/Category")),
        attribute_table=None if table is None else _compact_xml(table),
    )


def _compact_xml(element: ElementTree.Element) -> str:
    return re.sub(r">\s+<", "><", ElementTree.tostring(element, "unicode")).strip()


def _colormap(
    dataset: Any, band_elements: list[ElementTree.Element], findings: Findings
) -> tuple[Colour, ...]:
    has_table = [element.find("ColorTable/Entry") is not None for element in band_elements]
    if any(has_table[1:]):
        findings.losses.append("the palettes of bands other than the first are not kept")
    return tuple(dataset.colormap(1).values()) if has_table[0] else ()


def _georeference(
    dataset: Any, description: ElementTree.Element, findings: Findings
) -> Georeference | None:
    place = read_place(dataset, (dataset.width, dataset.height))
    points, _ = dataset.gcps
    if any(point.info or (point.id and not point.id.isdecimal()) for point in points):
        findings.losses.append("the names of the control points are not kept")
    system = description.find("SRS")
    epoch = None if system is None else system.get("coordinateEpoch")
    return replace(place, epoch=float(epoch)) if place and epoch else place


def with_tiff_directory(
    layout: Layout, directory: tiff_tags.TiffDirectory, findings: Findings
) -> Layout:
    """Add what a TIFF's own tags say and GDAL does not pass on."""
    findings.losses += directory.losses()
    # ImageJ announces a stack that has no further directories.
    description = layout.tags.get("", {}).get("TIFFTAG_IMAGEDESCRIPTION", "")
    stack = re.search(r"(?m)^images=(\d{1,9})", description)
    if directory.has_further_images or (stack and int(stack[1]) > 1):
        findings.reductions.append("only the first page was read")
    exif = directory.exif()
    if exif is None:
        findings.losses.append("the EXIF is damaged, and was dropped")
    layout = replace(
        layout,
        exif=exif or b"",
        xmp=directory.blob(tiff_tags.XMP) or layout.xmp,
        profile=directory.blob(tiff_tags.Tag.InterColorProfile),
        white_is_zero=directory.photometric == tiff_tags.WHITE_IS_ZERO,
        premultiplied=directory.is_premultiplied,
    )
    if directory.photometric == tiff_tags.CIELAB and len(layout.bands) >= len(LAB):
        return _relabelled(layout, LAB)
    if _is_made_up_palette(layout, directory):
        return replace(_relabelled(layout, GREY), colormap=())
    if layout.white_is_zero and layout.labels[0] == "undefined":
        return _relabelled(layout, GREY)
    return layout


def _is_made_up_palette(layout: Layout, directory: tiff_tags.TiffDirectory) -> bool:
    """GDAL shows bilevel and white-is-zero TIFFs through a grey palette that they do not have."""
    if directory.photometric not in (tiff_tags.WHITE_IS_ZERO, tiff_tags.BLACK_IS_ZERO):
        return False
    if not layout.colormap or not (layout.white_is_zero or layout.bits == 1):
        return False
    return all(red == green == blue for red, green, blue, _ in layout.colormap)


def _relabelled(layout: Layout, labels: tuple[str, ...]) -> Layout:
    """Return the layout with new colour labels on its first bands."""
    first = (replace(band, colour=label) for band, label in zip(layout.bands, labels, strict=False))
    return replace(layout, bands=(*first, *layout.bands[len(labels) :]))
