"""The paper's code as bytes.

The weights are premultiplied (γ·a), and all numbers are rounded to ε decimal digits. A header is
followed by all weights and then all offsets, each at the bit width that its largest value needs.
"""

import math
import struct
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from collage.arrays.bits import Reader, pack
from collage.compressor.tiles import count_tiles
from collage.nn import Code
from collage.support.errors import CollageError

HEADER = struct.Struct("<IIBB")
MAX_BITS = 31


class Header(NamedTuple):
    """The fields of `HEADER`: the image's size, and the bits of one weight and of one offset."""

    width: int
    height: int
    weight_bits: int
    offset_bits: int


def quantise(code: Code, digits: int, self_referring: int) -> Code:
    """Express a code in whole multiples of 10^−digits.

    The first `self_referring` weights of each range are rounded towards zero, so that the collage
    stays a contraction. All other numbers are rounded to the nearest.
    """
    unit = 10**digits
    own, learned = (code.weights * unit).tensor_split([self_referring], dim=3)
    weights = torch.cat([own.trunc(), learned.round()], dim=3)
    offsets = (code.offsets * unit).round()
    return Code(weights.int(), offsets.int())


def dequantise(code: Code, digits: int, like: Tensor) -> Code:
    """Undo the scaling of `quantise`. The result has the device and the type of `like`."""
    unit = 10**digits
    return Code(code.weights.to(like) / unit, code.offsets.to(like) / unit)


def to_bytes(code: Code, size: tuple[int, int]) -> bytes:
    """Pack a quantised code, and the (width, height) of its image."""
    weights = code.weights.cpu().numpy()
    offsets = code.offsets.cpu().numpy()
    header = Header(*size, weight_bits=_bits_needed(weights), offset_bits=_bits_needed(offsets))
    return (
        HEADER.pack(*header)
        + _pack_signed(weights, header.weight_bits)
        + _pack_signed(offsets, header.offset_bits)
    )


def from_bytes(
    data: bytes, tile_size: int, weights_shape: tuple[int, ...], offsets_shape: tuple[int, ...]
) -> tuple[Code, tuple[int, int]]:
    """Unpack what `to_bytes` wrote.

    Args:
        data: The bytes.
        tile_size: The side of a tile.
        weights_shape: The shape of one tile's weights.
        offsets_shape: The shape of one tile's offsets.

    Returns:
        The quantised code, and the image's (width, height).

    Raises:
        CollageError: If the header is damaged, or the data has the wrong length.
    """
    reader = Reader(data, "the compressor's code")
    header = Header(*reader.fields(HEADER))
    if not _is_valid(header):
        raise CollageError("the compressor's code has a damaged header")

    size = (header.width, header.height)
    tiles = count_tiles(size, tile_size)
    weights = _read_signed(reader, (tiles, *weights_shape), header.weight_bits)
    offsets = _read_signed(reader, (tiles, *offsets_shape), header.offset_bits)
    reader.finish()
    return Code(weights, offsets), size


def _is_valid(header: Header) -> bool:
    return (
        header.width > 0
        and header.height > 0
        and 1 <= header.weight_bits <= MAX_BITS
        and 1 <= header.offset_bits <= MAX_BITS
    )


def _bits_needed(values: np.ndarray) -> int:
    """Return the least width that holds all values. n + 1 bits hold −2ⁿ to 2ⁿ − 1."""
    magnitude = max(values.max(), -values.min() - 1, 0)
    return int(magnitude).bit_length() + 1


def _pack_signed(values: np.ndarray, bits: int) -> bytes:
    """Pack in offset binary: half of the range is added, so that no value is negative."""
    return pack(values + 2 ** (bits - 1), bits)


def _read_signed(reader: Reader, shape: tuple[int, ...], bits: int) -> Tensor:
    values = reader.packed(math.prod(shape), bits) - 2 ** (bits - 1)
    return torch.from_numpy(values).view(shape)
