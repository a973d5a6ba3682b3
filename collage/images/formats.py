"""Recognising a file's format by its content."""

from pathlib import Path
from typing import IO

from collage.support.errors import CollageError
from collage.support.files import first_bytes

# The only GDAL drivers that may be used, with the ways in which their files start.
_SIGNATURES = {
    "GTiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "JP2OpenJPEG": (b"\0\0\0\x0cjP  ", b"\xff\x4f\xff\x51"),
    "PNG": (b"\x89PNG",),
    "JPEG": (b"\xff\xd8\xff",),
    "BMP": (b"BM",),
    "GIF": (b"GIF8",),
}
RASTER_DRIVERS = ("GTiff", "JP2OpenJPEG", "VRT")  # their files are always read by GDAL

# Scientific containers that people try. Pillow recognises some of them, but reads none.
_UNSUPPORTED = {
    "NetCDF-4 or HDF5": (b"\x89HDF",),
    "NetCDF": (b"CDF\x01", b"CDF\x02", b"CDF\x05"),
    "HDF4": (b"\x0e\x03\x13\x01",),
    "GRIB": (b"GRIB",),
    "BUFR": (b"BUFR", b"ZCZC"),
    "ERDAS Imagine": (b"EHFA_HEADER_TAG",),
    "NITF": (b"NITF0", b"NSIF0"),
}
_HEIC_BRANDS = (b"heic", b"heix", b"hevc", b"hevx", b"heim", b"heis")
_PNG_DEPTH_OFFSET = 24


def driver_of(file: IO[bytes], path: Path | None) -> str | None:
    """Return the name of the GDAL driver for a file, or None if none may read it."""
    start = first_bytes(file, 1024)
    for driver, signatures in _SIGNATURES.items():
        if start.startswith(signatures):
            return driver
    if start.startswith(b"RIFF") and start[8:12] == b"WEBP":
        return "WEBP"
    # A VRT makes GDAL read other files, so it must not be able to pass for an image.
    if path and path.suffix.lower() == ".vrt" and b"<VRTDataset" in start:
        return "VRT"
    return None


def check_supported(file: IO[bytes]) -> None:
    """Raise a `CollageError` that names the format, if it is a known one that is not read."""
    start = first_bytes(file, 64)
    for name, signatures in _UNSUPPORTED.items():
        if start.startswith(signatures):
            raise CollageError(
                f"{name} files are not supported; convert it to a GeoTIFF with gdal_translate"
            )
    if b"<VRTDataset" in start:
        raise CollageError("a VRT is read only as a .vrt file")


def is_heic(start: bytes) -> bool:
    """Return whether a file that starts with these bytes is a HEIC file."""
    return start[4:8] == b"ftyp" and any(brand in start[:64] for brand in _HEIC_BRANDS)


def png_bit_depth(start: bytes) -> int | None:
    """Return the bits of a sample of a PNG that starts with these bytes, or else None."""
    if start.startswith(_SIGNATURES["PNG"]) and len(start) > _PNG_DEPTH_OFFSET:
        return start[_PNG_DEPTH_OFFSET]
    return None


def has_jpeg_mask(file: IO[bytes]) -> bool:
    """Return whether GDAL has appended a mask to a JPEG.

    Such a file holds the image, then the mask, and then the image's length in four bytes. That
    length is believed if the image's end marker is found there.
    """
    length = file.seek(0, 2)
    file.seek(max(length - 4, 0))
    image_length = int.from_bytes(file.read(4), "little")
    if not length // 2 <= image_length <= length - 4:
        return False
    file.seek(image_length - 2)
    return file.read(2) == b"\xff\xd9"
