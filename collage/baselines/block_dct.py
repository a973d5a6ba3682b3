"""The paper's "block-DCT" baseline, which keeps only the DC coefficient of each block."""

import math
import struct
from dataclasses import dataclass

import numpy as np
from einops import reduce
from PIL import Image

from collage.arrays.bits import Reader
from collage.arrays.padding import pad_to_multiple

HEADER = struct.Struct("<IIB")  # width, height, block size


@dataclass(frozen=True)
class BlockDct:
    """Stores one float32 for each block and colour channel.

    The DC coefficient of an orthonormal DCT is the block's sum divided by its side, so no full
    transform is needed.

    Attributes:
        block_size: The side of a block, from 1 to 255 pixels.
    """

    block_size: int

    def encode(self, image: Image.Image) -> bytes:
        """Return the header, followed by the DC coefficients."""
        side = self.block_size
        pixels = pad_to_multiple(np.asarray(image.convert("RGB")), side)
        _, padded_width, channels = pixels.shape
        block_rows = pixels.reshape(-1, side, padded_width, channels)
        column_sums = block_rows.sum(axis=1, dtype=np.float32)
        block_sums = reduce(column_sums, "row (column x) c -> row column c", "sum", x=side)
        coefficients = block_sums / side
        return HEADER.pack(image.width, image.height, side) + coefficients.astype("<f4").tobytes()

    def decode(self, data: bytes) -> Image.Image:
        """Return an RGB image in which every block is filled with its mean."""
        reader = Reader(data, "the block-DCT code")
        width, height, side = reader.fields(HEADER)
        shape = (math.ceil(height / side), math.ceil(width / side), 3)
        coefficients = reader.array(math.prod(shape), "<f4").reshape(shape)
        reader.finish()

        means = np.rint(coefficients / side).astype(np.uint8)
        pixels = means.repeat(side, axis=1).repeat(side, axis=0)
        return Image.fromarray(pixels[:height, :width])
