"""The paper's code as bytes: premultiplied, cut to ε digits, and packed at the widths that its largest values need."""

import math
import struct

import torch

from collage.arrays.bits import Reader, pack
from collage.compressor.network import Code
from collage.support.errors import CollageError

HEADER = struct.Struct("<IIBB")  # width, height, bits of a weight, bits of an offset


def quantise(code: Code, digits: int, self_referring: int) -> Code:
    """Whole numbers of 10^−digits. Self-referring weights are rounded towards zero, which keeps the contraction."""
    own, learned = (code.weights * 10**digits).tensor_split([self_referring], 3)
    return Code(
        torch.cat([own.trunc(), learned.round()], 3).int(),
        (code.offsets * 10**digits).round().int(),
    )


def to_bytes(code: Code, size: tuple[int, int]) -> bytes:
    parts = [part.cpu().numpy() for part in code]
    # Two's complement's range, −2ⁿ..2ⁿ − 1, takes n + 1 bits.
    widths = [int(max(part.max(), -part.min() - 1, 0)).bit_length() + 1 for part in parts]
    packed = [
        pack(part + (1 << width - 1), width) for part, width in zip(parts, widths, strict=True)
    ]
    return HEADER.pack(*size, *widths) + b"".join(packed)


def from_bytes(
    data: bytes, tile_size: int, *shapes: tuple[int, ...]
) -> tuple[Code, tuple[int, int]]:
    """The quantised code and the image's (width, height). `shapes` are one tile's weights and offsets."""
    reader = Reader(data, "the compressor's code")
    width, height, *widths = reader.fields(HEADER)
    if not (width and height and all(1 <= bits <= 31 for bits in widths)):
        raise CollageError("the compressor's code has a damaged header")
    tiles = math.ceil(width / tile_size) * math.ceil(height / tile_size)
    parts = [
        torch.from_numpy(reader.packed(tiles * math.prod(shape), bits) - (1 << bits - 1)).view(
            tiles, *shape
        )
        for shape, bits in zip(shapes, widths, strict=True)
    ]
    reader.finish()
    return Code(*parts), (width, height)
