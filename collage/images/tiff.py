"""TIFF and GeoTIFF through tifffile. Pillow knows few band layouts, and cuts 16-bit colour to its high byte."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import tifffile
from PIL import Image, ImageOps, UnidentifiedImageError
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, TiffFile, TiffPage

from collage.errors import CollageError, Note
from collage.images import geo
from collage.images.depth import Samples
from collage.images.extent import check_size, crop, strips

MAGICS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
BITS_PER_SAMPLE, ORIENTATION = 258, 274
_GDAL_METADATA, _GDAL_NODATA = 42112, 42113
_BUFFER = 2**25


def size(file: IO[bytes]) -> tuple[int, int]:
    with TiffFile(file, offset=0) as tiff:
        return _first_page(tiff).imagewidth, tiff.pages.first.imagelength


def _first_page(tiff: TiffFile) -> TiffPage:
    if not tiff.pages:
        raise CollageError("the TIFF file is truncated, or holds no image")
    check_size(tiff.pages.first.imagewidth, tiff.pages.first.imagelength)
    return tiff.pages.first


def read(file: IO[bytes], bits: int | None, note: Note) -> Image.Image:
    """The first page in 8 bits, with its profile, georeferencing and orientation as Pillow would hold them."""
    with TiffFile(file, offset=0) as tiff:
        page = _first_page(tiff)
        tags = {code: page.tags[code].value for code in (*geo.LAYOUT, ORIENTATION) if code in page.tags}
        later = [other for other in tiff.pages[1:64] if isinstance(other, TiffPage) and not other.is_reduced]
        if any(
            start + length > tiff.filehandle.size
            for start, length in zip(page.dataoffsets, page.databytecounts, strict=False)
        ):
            raise CollageError("the TIFF file is truncated")
        stacked = page.imagedepth > 1 or (tiff.imagej_metadata or {}).get("images", 1) > 1
        if stacked or page.is_reduced or not all(other.is_mask for other in later):
            note("only the first page was read" + ", which is a preview" * page.is_reduced)
        if _is_plain(page):
            masks = (other for other in later if other.is_mask and other.shape == page.shaped[2:4])
            image = _read_bands(page, next(masks, None), bits, note)
            image.getexif()[ORIENTATION] = int(tags.get(ORIENTATION, 1))
            if page.iccprofile:
                image.info["icc_profile"] = page.iccprofile
        else:
            image = _read_with_pillow(file, page, note)
        if found := geo.tagged((page.imagewidth, page.imagelength), tags, note):
            if tags.get(ORIENTATION, 1) == 1:
                image.info[geo.INFO_KEY] = found
            else:
                note("the georeferencing was dropped: the file also asks to be turned")
    return image


def _is_plain(page: TiffPage) -> bool:
    """Whether tifffile gives grey or RGB numbers. Pillow is better at palettes, inks and faxes."""
    kinds = [PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE, PHOTOMETRIC.RGB]
    if page.compression == COMPRESSION.JPEG:
        if page.planarconfig != 1 and page.photometric != PHOTOMETRIC.MINISBLACK:
            return False
        kinds.append(PHOTOMETRIC.YCBCR)
    known = page.compression in tifffile.TIFF.DECOMPRESSORS and page.compression != COMPRESSION.OJPEG
    return known and page.photometric in kinds and isinstance(page.bitspersample, int) and page.bitspersample > 1


def _read_with_pillow(file: IO[bytes], page: TiffPage, note: Note) -> Image.Image:
    if np.max(page.bitspersample) > 8:
        note(f"{page.bitspersample}-bit samples were reduced to 8 bits")
    try:
        opened = Image.open(file)
    except UnidentifiedImageError as error:
        layout = (
            f"{page.samplesperpixel} bands of {page.bitspersample} bits as {getattr(page.photometric, 'name', '?')}"
        )
        raise CollageError(f"a TIFF with {layout} is not supported") from error
    if page.samplesperpixel > len(opened.getbands()):
        note(f"extra bands dropped: all after band {len(opened.getbands())}")
    opened.load()
    if opened.mode == "P" and (missing := _missing(page)) in range(256):
        opened.info["transparency"] = int(missing)
    # A copy is no TIFF to Pillow any more, so its tags are not applied twice.
    return opened.copy()


def _missing(page: TiffPage) -> Any:
    try:
        return float(page.tags.valueof(_GDAL_NODATA, ""))
    except (TypeError, ValueError):
        return None


def _choose_bands(page: TiffPage) -> tuple[list[int], list[int]]:
    """The bands to show as grey or as red, green and blue, and the one, if any, that is alpha."""
    count, extras = page.samplesperpixel, page.extrasamples
    if not extras and count == (4 if page.photometric == PHOTOMETRIC.RGB else 2):
        extras = (EXTRASAMPLE.UNASSALPHA,)  # an unlabelled last band, which viewers take for alpha
    alpha = [count - len(extras) + index for index, extra in enumerate(extras) if extra][:1]
    rest = [band for band in range(count) if band not in alpha]
    pattern = r'sample="(\d+)" role="colorinterp">(Red|Green|Blue)<'
    named = {name: int(band) for band, name in re.findall(pattern, str(page.tags.valueof(_GDAL_METADATA, "")))}
    if len(named) == 3 and set(named.values()) <= set(rest):
        return [named["Red"], named["Green"], named["Blue"]], alpha
    return rest[: 3 if len(rest) >= 3 else 1], alpha


def _read_bands(page: TiffPage, mask: TiffPage | None, bits: int | None, note: Note) -> Image.Image:
    if page.dtype is None or page.dtype.kind not in "uif":
        raise CollageError("its samples are neither integers nor real numbers")
    colour, alpha = _choose_bands(page)
    if dropped := [str(band + 1) for band in range(page.samplesperpixel) if band not in colour + alpha]:
        shown = ", ".join(str(band + 1) for band in colour)
        note(f"the picture is made of band{'s' * (len(colour) > 1)} {shown}; extra bands dropped: {', '.join(dropped)}")
    if page.compression == COMPRESSION.LERC and page.dtype.kind == "f":
        note("LERC's own mask is not read: pixels without data are black")
    if page.bitspersample < 8 or (not bits and 8 < page.bitspersample < 16):
        bits = page.bitspersample
    samples = Samples.split(_gather(page, colour + alpha), bits, _missing(page))
    if mask and not alpha:
        samples = Samples(samples.colour, _gather(mask, [0])[..., 0].astype(bool) * np.uint8(255), samples.bits)
    image = samples.to_image(note)
    if page.photometric == PHOTOMETRIC.MINISWHITE and len(colour) == 1:
        grey, *rest = image.split()
        return Image.merge(image.mode, [ImageOps.invert(grey), *rest])
    if alpha and EXTRASAMPLE.ASSOCALPHA in page.extrasamples:
        del samples
        return Image.merge(image.mode[:-1] + "a", image.split()).convert(image.mode)
    return image


def _segments(page: TiffPage) -> Iterator[Any]:
    """As `TiffPage.segments`. An uncompressed image is often one huge strip, and is read in runs of rows."""
    planes, depth, height, width, bands = page.shaped
    if not page.is_final or depth > 1:
        yield from page.segments(buffersize=_BUFFER)
        return
    assert page.dtype
    file, kind = page.parent.filehandle, page.dtype.newbyteorder(page.parent.byteorder)
    file.seek(page.dataoffsets[0])
    for plane in range(planes):
        for rows in strips(width, height):
            run = np.frombuffer(file.read((rows.stop - rows.start) * width * bands * kind.itemsize), kind)
            yield run.reshape(1, -1, width, bands), (plane, 0, rows.start, 0, 0), None


def _gather(page: TiffPage, bands: list[int]) -> np.ndarray:
    """(height, width, band). Strip by strip or tile by tile, so that the other bands are never held."""
    pixels = np.full((page.imagelength, page.imagewidth, len(bands)), page.nodata, page.dtype)
    for segment, (plane, depth, top, left, _), _ in _segments(page):
        if segment is None or depth:
            continue
        target = pixels[top : top + segment.shape[1], left : left + segment.shape[2]]
        for index, band in enumerate(bands):
            if 0 <= band - plane < segment.shape[3]:
                target[..., index] = segment[0, : target.shape[0], : target.shape[1], band - plane]
    return pixels


def write(path: Path, image: Image.Image, place: geo.Georeference | None) -> None:
    """An image of a plain mode, uncompressed, and as BigTIFF if it must be."""
    width, height = image.size
    bands, runs = len(image.mode), strips(width, height)
    tags = [
        (code, geo.LAYOUT[code][0], len(value), value.encode() if isinstance(value, str) else value, True)
        for code, value in (place.tags if place else {}).items()
    ]
    tifffile.imwrite(
        path,
        (crop(image, 0, rows.start, width, rows.stop - rows.start).tobytes() for rows in runs),
        shape=(height, width, bands) if bands > 1 else (height, width),
        dtype=np.uint8,
        bigtiff=width * height * bands > 2**32 - 2**25,
        photometric="rgb" if bands > 2 else "minisblack",
        planarconfig="contig" if bands > 1 else None,
        extrasamples=["unassalpha"] if bands % 2 == 0 else None,
        rowsperstrip=runs[0].stop,
        iccprofile=image.info.get("icc_profile"),
        metadata=None,
        software=False,
        extratags=tags,
    )
