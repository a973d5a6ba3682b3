"""JPEG, WebP, JPEG 2000 and AVIF through Pillow, each configured for its best PSNR."""

import io
from dataclasses import dataclass
from typing import Any

from PIL import Image

from collage.evaluation.methods import nearest_setting
from collage.support.errors import CollageError

# The arguments of Pillow's `save` for each codec, apart from the quality.
OPTIONS: dict[str, dict[str, Any]] = {
    "jpeg": {"format": "JPEG", "optimize": True},
    "webp": {"format": "WEBP", "method": 6},
    "jpeg2000": {"format": "JPEG2000", "irreversible": True, "mct": 1, "quality_mode": "rates"},
    "avif": {"format": "AVIF", "speed": 6, "subsampling": "4:4:4", "advanced": {"tune": "psnr"}},
}
QUALITIES = range(101)
FIRST_QUALITY = 35  # where the search for a rate starts
RATE_TOLERANCE = 0.02
UNCOMPRESSED_BPP = 24


def pillow_encode(image: Image.Image, **options: Any) -> bytes:
    """Encode an image as RGB, in memory.

    Args:
        image: The image to encode.
        **options: Arguments of Pillow's `save`, which must include `format`.

    Raises:
        CollageError: If Pillow lacks the format, or the format cannot hold the image.
    """
    file = io.BytesIO()
    try:
        image.convert("RGB").save(file, **options)
    except (KeyError, OSError, ValueError) as error:
        message = f"Pillow cannot write this image as {options['format']}: {error}"
        raise CollageError(message) from error
    return file.getvalue()


def pillow_decode(data: bytes) -> Image.Image:
    """Decode the bytes of an image file to RGB."""
    return Image.open(io.BytesIO(data)).convert("RGB")


@dataclass(frozen=True)
class StandardCodec:
    """One of the standard codecs at a fixed setting.

    Attributes:
        name: A key of `OPTIONS`.
        setting: A quality from 0 to 100, or for JPEG 2000 the bits per pixel.
    """

    name: str
    setting: float

    @classmethod
    def near(cls, name: str, image: Image.Image, bpp: float) -> "StandardCodec":
        """Return the codec at the setting that brings this image nearest to `bpp`."""
        if name == "jpeg2000":
            return cls(name, bpp)  # it has its own rate control

        def size_at(quality: int) -> int:
            return len(cls(name, quality).encode(image))

        target_bytes = bpp * image.width * image.height / 8
        quality = nearest_setting(size_at, target_bytes, QUALITIES, FIRST_QUALITY, RATE_TOLERANCE)
        return cls(name, quality)

    def encode(self, image: Image.Image) -> bytes:
        """Return the bytes of an ordinary file in this format."""
        options = OPTIONS[self.name]
        if self.name == "jpeg2000":
            compression_ratio = UNCOMPRESSED_BPP / self.setting
            return pillow_encode(image, **options, quality_layers=[compression_ratio])
        return pillow_encode(image, **options, quality=self.setting)

    def decode(self, data: bytes) -> Image.Image:
        """Decode such a file to RGB."""
        return pillow_decode(data)
