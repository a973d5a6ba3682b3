"""A layout in GDAL's XML: as an empty VRT from which it creates a GeoTIFF, or as a sidecar.

rasterio alone cannot set a coordinate epoch, class names or a 64-bit no-data value.
"""

from collections.abc import Mapping
from xml.etree.ElementTree import Element, ParseError, SubElement, fromstring, tostring

from rasterio.dtypes import dtype_rev, typename_fwd

from collage.images.gdal.metadata import NODATA_COLOUR_TAG
from collage.images.gdal.places import crs_of
from collage.images.geo import Georeference
from collage.images.layout import LAB, Band, Layout
from collage.images.losses import gdal_key

# GDAL's names for the colour labels that rasterio spells differently.
_LABELS = {"Y": "YCbCr_Y", "Cb": "YCbCr_Cb", "Cr": "YCbCr_Cr", "grey": "gray"}
_TABLE = "GDALRasterAttributeTable"
_TABLE_ELEMENTS = (_TABLE, "FieldDefn", "Name", "Type", "Usage", "Row", "F")


def empty_vrt(layout: Layout) -> bytes:
    """Return a VRT with no sources that has a raster's size, bands and metadata.

    The mask, the profile, the XMP and the tags of named domains have to be added to the GeoTIFF.
    """
    root = Element("VRTDataset", rasterXSize=str(layout.width), rasterYSize=str(layout.height))
    tags = {gdal_key(key): text for key, text in layout.tags.get("", {}).items()}
    # Earlier releases stored this tag beside the mask that was made from it.
    tags.pop(NODATA_COLOUR_TAG, None)
    if layout.georeference:
        _add_place(root, layout.georeference)
        if layout.georeference.point:
            tags["AREA_OR_POINT"] = "Point"
    _add_tags(root, tags)
    for number, band in enumerate(layout.bands, 1):
        _add_band(root, number, band, layout)
    return tostring(root, "unicode").encode()


def completed_sidecar(pam: bytes | None, layout: Layout) -> bytes:
    """Add the palette and the bands' tags to the `.aux.xml` that GDAL has written, if any.

    A TIFF's palette has no transparency. And when GDAL copies the named domains into a COG, it
    leaves out the bands' default domain.
    """
    root = fromstring(pam) if pam else Element("PAMDataset")
    for number, band in enumerate(layout.bands, 1):
        element = root.find(f"PAMRasterBand[@band='{number}']")
        if element is None:
            element = SubElement(root, "PAMRasterBand", band=str(number))
        _add_tags(element, _default_domain(band))
        if number == 1 and layout.colormap and element.find("ColorTable") is None:
            _add_palette(element, layout)
    return tostring(root, "unicode").encode()


def _add_text(parent: Element, name: str, text: object, **attributes: str) -> None:
    SubElement(parent, name, attributes).text = str(text)


def _add_tags(parent: Element, tags: Mapping[str, str], **attributes: str) -> None:
    metadata = SubElement(parent, "Metadata", attributes)
    for key, text in tags.items():
        _add_text(metadata, "MDI", text, key=key)


def _add_place(root: Element, place: Georeference) -> None:
    crs = crs_of(place)
    wkt = crs.to_wkt(version="WKT2_2019") if crs else ""
    if wkt and (place.transform or not place.gcps):
        epoch = {"coordinateEpoch": repr(float(place.epoch))} if place.epoch else {}
        _add_text(root, "SRS", wkt, **epoch)
    if place.transform:
        a, b, c, d, e, f = (repr(float(value)) for value in place.transform[:6])
        _add_text(root, "GeoTransform", ", ".join([c, a, b, f, d, e]))
    if place.gcps:
        points = SubElement(root, "GCPList", Projection=wkt)
        for number, point in enumerate(place.gcps, 1):
            row, column, x, y, z = (repr(float(value)) for value in point)
            SubElement(points, "GCP", Id=str(number), Pixel=column, Line=row, X=x, Y=y, Z=z)
    if place.rpc:
        _add_tags(root, place.rpc, domain="RPC")


def _add_band(root: Element, number: int, band: Band, layout: Layout) -> None:
    data_type = typename_fwd[dtype_rev[layout.dtype]]
    element = SubElement(root, "VRTRasterBand", dataType=data_type, band=str(number))
    has_palette = number == 1 and bool(layout.colormap)
    _add_text(element, "ColorInterp", "palette" if has_palette else _label(band))
    _add_text(element, "Scale", repr(float(band.scale)))
    _add_text(element, "Offset", repr(float(band.offset)))
    _add_tags(element, _default_domain(band))
    if band.description:
        _add_text(element, "Description", band.description)
    if band.unit:
        _add_text(element, "UnitType", band.unit)
    if layout.nodata is not None:
        _add_text(element, "NoDataValue", repr(layout.nodata))
    if has_palette:
        _add_palette(element, layout)
    if band.class_names:
        names = SubElement(element, "CategoryNames")
        for name in band.class_names:
            _add_text(names, "Category", name)
    if band.attribute_table:
        _add_attribute_table(element, band.attribute_table)


def _default_domain(band: Band) -> dict[str, str]:
    return {gdal_key(key): text for key, text in band.tags.items() if ":" not in key}


def _add_palette(band: Element, layout: Layout) -> None:
    table = SubElement(band, "ColorTable")
    for colour in layout.colormap:
        red, green, blue, alpha = (str(int(level)) for level in colour)
        SubElement(table, "Entry", c1=red, c2=green, c3=blue, c4=alpha)


def _label(band: Band) -> str:
    if band.colour == "palette":
        return "gray"
    if band.colour in LAB:
        return "undefined"
    return _LABELS.get(band.colour, band.colour)


def _add_attribute_table(band: Element, text: str) -> None:
    """Add the table only if it is one. The text may come from a stranger's .clg file."""
    try:
        table = fromstring(text)
    except ParseError:
        return
    if table.tag == _TABLE and all(element.tag in _TABLE_ELEMENTS for element in table.iter()):
        band.append(table)
