"""The paper's "block-DCT": only each block's lowest coefficient is kept, as float32."""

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
    """The lowest coefficient of an orthonormal DCT is the block's sum over its side, so no other is computed."""

    block_size: int

    def encode(self, image: Image.Image) -> bytes:
        side = self.block_size
        pixels = pad_to_multiple(np.asarray(image.convert("RGB")), side)
        rows = pixels.reshape(-1, side, *pixels.shape[1:]).sum(1, dtype=np.float32)
        lowest = reduce(rows, "i (j x) c -> i j c", "sum", x=side) / side
        return HEADER.pack(*image.size, side) + lowest.astype("<f4").tobytes()

    def decode(self, data: bytes) -> Image.Image:
        reader = Reader(data, "the block-DCT code")
        width, height, side = reader.fields(HEADER)
        shape = (math.ceil(height / side), math.ceil(width / side), 3)
        means = np.rint(reader.array(math.prod(shape), "<f4").reshape(shape) / side).astype(
            np.uint8
        )
        reader.finish()
        return Image.fromarray(means.repeat(side, 1).repeat(side, 0)[:height, :width])
