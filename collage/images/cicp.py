"""The colour tags of ITU-T H.273, which PNG, AVIF and HEIC files may have in place of a profile."""

import re
import struct

import numpy as np

from collage.images.colour import make_profile
from collage.images.findings import Findings

_WHITE_POINT = (0.3127, 0.329)
_BT709 = (0.64, 0.33, 0.3, 0.6, 0.15, 0.06)
_SMPTE_170 = (0.63, 0.34, 0.31, 0.595, 0.155, 0.07)
# The chromaticities of red, green and blue, by the standard's code.
_PRIMARIES = {
    1: _BT709,
    2: _BT709,  # unspecified
    5: (0.64, 0.33, 0.29, 0.6, 0.15, 0.06),
    6: _SMPTE_170,
    7: _SMPTE_170,
    9: (0.708, 0.292, 0.17, 0.797, 0.131, 0.046),
    12: (0.68, 0.32, 0.265, 0.69, 0.15, 0.06),
}
# The codes of transfer curves.
_LIKE_SRGB = (1, 2, 4, 6, 13, 14, 15)  # viewers show all of these as sRGB's
_LINEAR = 8
_PQ = 16
_HLG = 18
_HDR_NAMES = {_PQ: "PQ", _HLG: "HLG"}
_DIFFUSE_WHITE = 203  # cd/m², by ITU-R BT.2408


def profile_from_tags(start: bytes, grey: bool, findings: Findings) -> bytes | None:
    """Return an ICC profile that says what a file's colour tags do, or None if that is sRGB.

    Args:
        start: The first bytes of the file.
        grey: Whether the profile is for grey samples.
        findings: Where to record tags that a profile cannot express.
    """
    codes = _find_tags(start)
    if codes is None:
        return None
    primaries, transfer = codes
    if _PRIMARIES.get(primaries) == _BT709 and transfer in _LIKE_SRGB:
        return None
    if primaries not in _PRIMARIES or transfer not in (*_LIKE_SRGB, _LINEAR, _PQ, _HLG):
        findings.losses.append(
            f"its colour tags (primaries {primaries}, transfer {transfer}) are not known, "
            "so it is treated as sRGB"
        )
        return None
    if transfer in _HDR_NAMES:
        findings.losses.append(
            f"its HDR colour tags ({_HDR_NAMES[transfer]}) are replaced by an ICC profile that "
            "rolls off the highlights"
        )
    return make_profile(
        grey,
        whitepoint=_WHITE_POINT,
        primaries=_PRIMARIES[primaries],
        transferfunction=_transfer_curve(transfer).astype(np.float32),
    )


def _find_tags(start: bytes) -> tuple[int, int] | None:
    """Return the codes of the primaries and of the transfer curve."""
    if start.startswith(b"\x89PNG"):
        found = re.search(rb"\0\0\0\x04cICP(..)", start.partition(b"IDAT")[0], re.DOTALL)
        return struct.unpack("BB", found[1]) if found else None
    if start[4:8] == b"ftyp":
        found = re.search(rb"colrnclx(....)", start.partition(b"mdat")[0], re.DOTALL)
        return struct.unpack(">HH", found[1]) if found else None
    return None


def _transfer_curve(transfer: int) -> np.ndarray:
    """Return the light, in 0..1, of 256 evenly spaced levels."""
    levels = np.linspace(0, 1, 256)
    if transfer == _LINEAR:
        return levels
    if transfer in _LIKE_SRGB:
        return np.where(levels <= 0.04045, levels / 12.92, ((levels + 0.055) / 1.055) ** 2.4)
    luminance = _pq_luminance(levels) if transfer == _PQ else _hlg_luminance(levels)
    # A profile cannot go beyond white, so the highlights are rolled off.
    return np.tanh(luminance / _DIFFUSE_WHITE)


def _pq_luminance(levels: np.ndarray) -> np.ndarray:
    """Return cd/m², by the formula of ITU-R BT.2100."""
    power = levels ** (32 / 2523)
    ratio = np.maximum(power - 107 / 128, 0) / (2413 / 128 - 2392 / 128 * power)
    return 10000 * ratio ** (8192 / 1305)


def _hlg_luminance(levels: np.ndarray) -> np.ndarray:
    """Return cd/m² on a display with a peak of 1000, by the formula of ITU-R BT.2100."""
    shadows = levels**2 / 3
    highlights = (np.exp((levels - 0.55991073) / 0.17883277) + 0.28466892) / 12
    return 1000 * np.where(levels <= 0.5, shadows, highlights) ** 1.2
