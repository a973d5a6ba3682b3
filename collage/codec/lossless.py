"""The parts of a file that are stored exactly: bands, masks and alpha.

The causal coder packs them. Files before version 4 used general compressors instead.
"""

import numpy as np

from collage.codec import causal
from collage.codec.causal import pack
from collage.codec.format.packing import damaged

OPAQUE = b"\xff"  # the alpha of a picture's section that has no transparency

# What `pack_planes` says of each plane.
_ZERO, _SAME_AS_BEFORE, _STORED = range(3)


def unpack(packed: bytes, shape: tuple[int, int, int], dtype: str, what: str) -> np.ndarray:
    """Undo `pack` of any version, or raise a `CollageError` that calls the part `what` damaged."""
    if causal.is_from_older_version(packed):
        from collage.codec.legacy.lossless import unpack_array

        return unpack_array(packed, shape, dtype, what)
    return causal.unpack(packed, shape, dtype, what)


def pack_alpha(plane: np.ndarray) -> bytes:
    """Pack the uint8 alpha of a picture's section. A flat one is only its value."""
    if plane.min() == plane.max():
        return plane[0, 0].tobytes()
    return pack(plane[None])


def unpack_alpha(chunk: bytes, width: int, height: int) -> np.ndarray:
    """Undo `pack_alpha` of any version, or raise a `CollageError` if the chunk is damaged."""
    if len(chunk) == 1:
        return np.full((height, width), chunk[0], np.uint8)
    if causal.is_from_older_version(chunk):
        from collage.codec.legacy.lossless import unpack_alpha_plane

        return unpack_alpha_plane(chunk, width, height)
    return causal.unpack(chunk, (1, height, width), "uint8", "alpha")[0]


def pack_planes(planes: np.ndarray) -> bytes:
    """Pack uint8 planes, of shape (plane, row, column), that are often zero or repeated."""
    kinds = []
    for index, plane in enumerate(planes):
        if not plane.any():
            kinds.append(_ZERO)
        elif index and np.array_equal(plane, planes[index - 1]):
            kinds.append(_SAME_AS_BEFORE)
        else:
            kinds.append(_STORED)
    if _STORED not in kinds:
        return b""
    return bytes(kinds) + pack(planes[np.array(kinds) == _STORED])


def unpack_planes(packed: bytes, shape: tuple[int, int, int], what: str) -> np.ndarray:
    """Undo `pack_planes`."""
    count, height, width = shape
    kinds = packed[:count]
    if packed and (len(kinds) < count or max(kinds, default=_ZERO) > _STORED):
        raise damaged(what)
    stored = iter(unpack(packed[count:], (kinds.count(_STORED), height, width), "uint8", what))
    planes = np.zeros(shape, np.uint8)
    for index, kind in enumerate(kinds):
        if kind == _STORED:
            planes[index] = next(stored)
        elif kind == _SAME_AS_BEFORE:
            planes[index] = planes[index - 1]
    return planes
