"""PGM, PPM and PFM files. Pillow rescales their samples, and cuts deep colour to 8 bits."""

import re
from dataclasses import replace
from typing import IO

import numpy as np

from collage.images.findings import Findings
from collage.images.layout import GREY, RGB, WHITE_TAG, Layout, labelled_bands
from collage.images.raster import ArraySource, bands_first
from collage.support.errors import CollageError
from collage.support.files import first_bytes

SCALE_TAG = "PFM_SCALE"

_GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
_HEADER = re.compile(rb"P([2356fF])%b(\d+)%b(\d+)%b([-+.\de]+)\s" % (_GAP, _GAP, _GAP))
_MAX_HEADER_BYTES = 2**16
_COLOUR_KINDS = b"36F"
_TEXT_KINDS = b"23"
_FLOAT_KINDS = b"fF"


def is_netpbm(file: IO[bytes]) -> bool:
    """Return whether `read_netpbm` is the reader for a file."""
    return bool(_HEADER.match(first_bytes(file, _MAX_HEADER_BYTES)))


def read_netpbm(file: IO[bytes], findings: Findings) -> ArraySource:
    """Read the samples of a file as they are stored."""
    header = _HEADER.match(first_bytes(file, _MAX_HEADER_BYTES))
    assert header
    kind, width, height, last_field = header.groups()
    bands = labelled_bands(RGB if kind in _COLOUR_KINDS else GREY)
    layout = Layout(int(width), int(height), "float32", bands)
    count = layout.width * layout.height * len(bands)
    file.seek(header.end())

    if kind in _FLOAT_KINDS:
        scale = float(last_field)  # its sign gives the byte order
        values = _read_binary(file, "<f4" if scale < 0 else ">f4", count)
        if abs(scale) != 1:
            layout = replace(layout, tags={"": {SCALE_TAG: repr(abs(scale))}})
    else:
        white = int(last_field)
        layout = _with_white(layout, white)
        if kind in _TEXT_KINDS:
            values = _read_text(file, count)
        else:
            values = _read_binary(file, "u1" if white < 256 else ">u2", count)
        if values.min() < 0 or values.max() > white:
            raise CollageError(f"it has samples beyond its own maximum of {white}")
    if file.read(1024).strip():
        findings.reductions.append("only the first image was read")

    pixels = values.astype(layout.dtype, copy=False).reshape(layout.height, layout.width, -1)
    if kind in _FLOAT_KINDS:
        pixels = pixels[::-1]  # PFM stores the bottom row first
    return ArraySource(layout, bands_first(pixels))


def _with_white(layout: Layout, white: int) -> Layout:
    if not 0 < white < 2**16:
        raise CollageError(f"its maximum is {white}, which is not from 1 to 65535")
    bits = white.bit_length()
    return replace(
        layout,
        dtype="uint8" if bits <= 8 else "uint16",
        bits=None if bits in (8, 16) else bits,
        tags={} if white == 2**bits - 1 else {"": {WHITE_TAG: str(white)}},
    )


def _read_binary(file: IO[bytes], dtype: str, count: int) -> np.ndarray:
    start = file.tell()
    length = count * np.dtype(dtype).itemsize
    if file.seek(0, 2) - start < length:
        raise CollageError("it is truncated")
    file.seek(start)
    return np.frombuffer(file.read(length), dtype)


def _read_text(file: IO[bytes], count: int) -> np.ndarray:
    words = re.sub(rb"#[^\r\n]*", b"", file.read()).split()
    if len(words) != count:
        raise CollageError(f"it holds {len(words)} samples instead of {count}")
    return np.array(words).astype(np.int64)
