"""The simplest baseline: an uncompressed thumbnail, which is enlarged bicubically."""

import math
import struct
from dataclasses import dataclass

from PIL import Image

from collage.arrays.bits import Reader

HEADER = struct.Struct("<4I")  # the image's width and height, then the thumbnail's
CHANNELS = 3
UNCOMPRESSED_BPP = 8 * CHANNELS


@dataclass(frozen=True)
class RawThumbnail:
    """Stores a reduced copy of the image, with 8 bits for each sample.

    Attributes:
        bpp: The target rate in bits per pixel, which sets the size of the thumbnail.
    """

    bpp: float

    def encode(self, image: Image.Image) -> bytes:
        """Return the header, followed by the thumbnail's pixels."""
        factor = min(math.sqrt(self.bpp / UNCOMPRESSED_BPP), 1)
        width = max(round(factor * image.width), 1)
        height = max(round(factor * image.height), 1)
        thumbnail = image.convert("RGB").resize((width, height), Image.Resampling.BOX)
        return HEADER.pack(*image.size, width, height) + thumbnail.tobytes()

    def decode(self, data: bytes) -> Image.Image:
        """Enlarge the thumbnail to the size of the original."""
        reader = Reader(data, "the thumbnail")
        full_width, full_height, width, height = reader.fields(HEADER)
        samples = reader.array(height * width * CHANNELS, "u1")
        reader.finish()
        thumbnail = Image.fromarray(samples.reshape(height, width, CHANNELS))
        return thumbnail.resize((full_width, full_height), Image.Resampling.BICUBIC)
