"""Colour tags as video has them (ITU-T H.273), which PNG, AVIF and HEIC files may carry in the place of a profile."""

import re
import struct

import numpy as np

from collage.images.colour import made_profile
from collage.support.errors import Note

_WHITE = (0.3127, 0.329)
_BT709 = (0.64, 0.33, 0.3, 0.6, 0.15, 0.06)
_PRIMARIES = {
    **dict.fromkeys((1, 2), _BT709),
    5: (0.64, 0.33, 0.29, 0.6, 0.15, 0.06),
    **dict.fromkeys((6, 7), (0.63, 0.34, 0.31, 0.595, 0.155, 0.07)),
    9: (0.708, 0.292, 0.17, 0.797, 0.131, 0.046),
    12: (0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
}
_LIKE_SRGB = (1, 2, 4, 6, 13, 14, 15)  # transfer curves that viewers show as sRGB's
_LINEAR, _PQ, _HLG = 8, 16, 18
_DIFFUSE_WHITE = 203  # cd/m², by ITU-R BT.2408


def _tags(head: bytes) -> tuple[int, int] | None:
    if head.startswith(b"\x89PNG"):
        found = re.search(rb"\0\0\0\x04cICP(..)", head.partition(b"IDAT")[0], re.S)
        return (found[1][0], found[1][1]) if found else None
    found = (
        re.search(rb"colrnclx(....)", head.partition(b"mdat")[0], re.S)
        if head[4:8] == b"ftyp"
        else None
    )
    return struct.unpack(">HH", found[1]) if found else None


def _light(transfer: int) -> np.ndarray:
    """In 0..1, for 256 levels. HDR's highlights are rolled off, as a profile cannot go beyond white."""
    levels = np.linspace(0, 1, 256)
    if transfer == _PQ:
        power = levels ** (32 / 2523)
        nits = 10000 * (np.maximum(power - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * power)) ** (
            8192 / 1305
        )
    elif transfer == _HLG:
        scene = np.where(
            levels <= 0.5,
            levels**2 / 3,
            (np.exp((levels - 0.55991073) / 0.17883277) + 0.28466892) / 12,
        )
        nits = 1000 * scene**1.2
    else:
        srgb = np.where(levels <= 0.04045, levels / 12.92, ((levels + 0.055) / 1.055) ** 2.4)
        return levels if transfer == _LINEAR else srgb
    return np.tanh(nits / _DIFFUSE_WHITE)


def profile_from_tags(head: bytes, grey: bool, note: Note) -> bytes | None:
    """An ICC profile that says what the tags in a file's first bytes do, where that is not sRGB."""
    primaries, transfer = _tags(head) or (1, 13)
    if _PRIMARIES.get(primaries) == _BT709 and transfer in _LIKE_SRGB:
        return None
    if primaries not in _PRIMARIES or transfer not in (*_LIKE_SRGB, _LINEAR, _PQ, _HLG):
        note(
            f"its colour tags (primaries {primaries}, transfer {transfer}) are not known, and it passes for sRGB"
        )
        return None
    if transfer in (_PQ, _HLG):
        note(
            f"HDR colour ({'PQ' if transfer == _PQ else 'HLG'}) gets an ICC profile that rolls off its highlights"
        )
    curve = _light(transfer).astype(np.float32)
    return made_profile(
        grey, whitepoint=_WHITE, primaries=_PRIMARIES[primaries], transferfunction=curve
    )
