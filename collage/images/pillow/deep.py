"""AVIF and HEIC files of more than 8 bits, which Pillow cuts without a word."""

import re
from typing import IO, NamedTuple

import numpy as np
from PIL import Image

from collage.images.formats import png_bit_depth

# Flags in the third byte of an AV1 codec configuration.
_HIGH_BIT_DEPTH = 0x40
_TWELVE_BITS = 0x20
_SGI_BYTES_OFFSET = 3
_BITS_PER_SAMPLE = 258


class DeepPixels(NamedTuple):
    """uint16 samples of shape (height, width[, band]), of which the lowest `bits` are in use."""

    pixels: np.ndarray
    bits: int


def stored_bits(image: Image.Image, start: bytes) -> int:
    """Return the bits of a sample in an image's file, given the first bytes of that file."""
    if image.format == "PNG":
        return png_bit_depth(start) or 8
    if image.format == "AVIF":
        return _avif_bits(start)
    if image.format == "HEIF":
        return image.info.get("bit_depth", 8)
    if image.format == "TIFF":
        return max(getattr(image, "tag_v2", {}).get(_BITS_PER_SAMPLE, (1,)))
    if image.format == "SGI" and len(start) > _SGI_BYTES_OFFSET:
        return 8 * start[_SGI_BYTES_OFFSET]
    if image.format == "PPM":
        header = re.sub(rb"#[^\r\n]*", b"", start).split(maxsplit=4)
        if len(header) > 3:
            magic, _width, _height, maximum = header[:4]
            is_colour = magic in (b"P3", b"P6")
            if is_colour and maximum.isdigit():
                return int(maximum).bit_length()
    return 8


def _avif_bits(start: bytes) -> int:
    """Return the bits of the first coded image, which is the primary one."""
    configuration = re.search(rb"av1C\x81.(.)", start, re.DOTALL)
    flags = configuration[1][0] if configuration else 0
    if not flags & _HIGH_BIT_DEPTH:
        return 8
    return 12 if flags & _TWELVE_BITS else 10


def read_deep(image: Image.Image, file: IO[bytes], bits: int) -> DeepPixels | None:
    """Read all bits of the first frame of an AVIF or HEIC file; return None for other formats."""
    file.seek(0)
    if image.format == "AVIF":
        import imagecodecs

        return DeepPixels(imagecodecs.avif_decode(file.read(), index=0), bits)
    if image.format == "HEIF":
        import pillow_heif

        heif = pillow_heif.open_heif(file, convert_hdr_to_8bit=False, hdr_to_16bit=False)
        return DeepPixels(np.array(heif), bits)
    return None
