"""Looking through a PNG or JPEG file for what Pillow would skip, without decoding the pixels."""

import re
from collections import Counter
from typing import IO

from PIL import Image, PngImagePlugin

from collage.images.findings import Findings
from collage.images.formats import has_jpeg_mask
from collage.support.errors import listed
from collage.support.files import first_bytes

_PNG_TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
_PNG_METADATA_CHUNKS = (*_PNG_TEXT_CHUNKS, b"eXIf")
# The others that Pillow interprets, and hints that say nothing about the image itself.
_KNOWN_PNG_CHUNKS = (
    *(b"IHDR", b"PLTE", b"IDAT", b"tRNS", b"iCCP", b"gAMA", b"cHRM", b"sRGB", b"cICP", b"pHYs"),
    *(b"acTL", b"fcTL", b"fdAT", b"bKGD", b"hIST", b"sPLT", b"sBIT", b"tIME", b"iDOT"),
)
_PNG_SIGNATURE_BYTES = 8
_PNG_CHECKSUM_BYTES = 4
_PNG_KEY_BYTES = 80

# Within a JPEG's coded data, 0xFF is followed by a zero, a restart marker or another 0xFF.
_JPEG_MARKER = re.compile(rb"\xff[^\x00\xd0-\xd8\xff]")
_END_OF_JPEG = b"\xff\xd9"
_PADDING = b"\0\xff\r\n "
_APPENDED_DATA = "the data after the image, such as a video, is not kept"


def scan_file(image: Image.Image, file: IO[bytes], findings: Findings) -> None:
    """Add a PNG's later text to the image's `info`, and record whatever is not kept."""
    position = file.tell()
    if image.format == "PNG":
        _scan_png(image, file, findings)
    elif image.format in ("JPEG", "MPO"):
        _scan_jpeg(image, file, findings)
    file.seek(position)


def _scan_jpeg(image: Image.Image, file: IO[bytes], findings: Findings) -> None:
    comments = {content for name, content in getattr(image, "applist", ()) if name == "COM"}
    if len(comments) > 1:
        findings.losses.append("it has several comments, and only the last one is kept")
    # Further images that the file announces are named elsewhere, and GDAL's mask is read.
    if "mp" in image.info or has_jpeg_mask(file):
        return
    data = first_bytes(file, -1)
    if data[_end_of_jpeg(data) :].strip(_PADDING):
        findings.losses.append(_APPENDED_DATA)


def _end_of_jpeg(data: bytes) -> int:
    """Return the position after the first image. Its segments may hold previews of their own."""
    marker = _JPEG_MARKER.search(data)
    while marker and marker[0] != _END_OF_JPEG:
        segment_length = int.from_bytes(data[marker.end() : marker.end() + 2], "big")
        marker = _JPEG_MARKER.search(data, marker.end() + segment_length)
    return marker.end() if marker else len(data)


def _scan_png(image: Image.Image, file: IO[bytes], findings: Findings) -> None:
    length_of_file = file.seek(0, 2)
    file.seek(_PNG_SIGNATURE_BYTES)
    stream = PngImagePlugin.PngStream(file)
    unknown = set()
    text_keys = []
    while file.tell() + 8 <= length_of_file:
        name, start, length = stream.read()
        if name in _PNG_METADATA_CHUNKS:
            content = stream.call(name, start, length)
            if name in _PNG_TEXT_CHUNKS:
                text_keys.append(content[:_PNG_KEY_BYTES].partition(b"\0")[0].decode("latin-1"))
        elif name not in (*_KNOWN_PNG_CHUNKS, b"IEND"):
            unknown.add(name.decode())
        file.seek(start + length + _PNG_CHECKSUM_BYTES)
        if name == b"IEND":
            break
    image.info.update(stream.im_info)

    if unknown:
        findings.losses.append(f"the PNG data in {listed(sorted(unknown))} is not kept")
    repeated = sorted(key for key, count in Counter(text_keys).items() if count > 1)
    if repeated:
        findings.losses.append(f"only the last text is kept of {listed(repeated)}")
    if file.read().strip(_PADDING):
        findings.losses.append(_APPENDED_DATA)
