"""JPEG, WebP, JPEG 2000 and AVIF through Pillow, each set up for its best PSNR."""

import io
from dataclasses import dataclass
from typing import Any

from PIL import Image

from collage.evaluation.methods import nearest_setting
from collage.support.errors import CollageError

OPTIONS: dict[str, dict[str, Any]] = {
    "jpeg": {"format": "JPEG", "optimize": True},
    "webp": {"format": "WEBP", "method": 6},
    "jpeg2000": {"format": "JPEG2000", "irreversible": True, "mct": 1, "quality_mode": "rates"},
    "avif": {"format": "AVIF", "speed": 6, "subsampling": "4:4:4", "advanced": {"tune": "psnr"}},
}


def pillow_encode(image: Image.Image, **options: Any) -> bytes:
    file = io.BytesIO()
    try:
        image.convert("RGB").save(file, **options)
    except (KeyError, OSError, ValueError) as error:
        raise CollageError(
            f"Pillow cannot write this image as {options['format']}: {error}"
        ) from error
    return file.getvalue()


def pillow_decode(data: bytes) -> Image.Image:
    return Image.open(io.BytesIO(data)).convert("RGB")


@dataclass(frozen=True)
class StandardCodec:
    """`setting` is a quality from 0 to 100, or for JPEG 2000 the bits per pixel."""

    name: str
    setting: float

    @classmethod
    def near(cls, name: str, image: Image.Image, bpp: float) -> "StandardCodec":
        """The codec at the setting that brings this image nearest to `bpp`."""
        if name == "jpeg2000":
            return cls(name, bpp)
        target = bpp * image.width * image.height / 8
        return cls(
            name,
            nearest_setting(
                lambda quality: len(cls(name, quality).encode(image)), target, range(101), 35, 0.02
            ),
        )

    def encode(self, image: Image.Image) -> bytes:
        setting = (
            {"quality_layers": [24 / self.setting]}
            if self.name == "jpeg2000"
            else {"quality": self.setting}
        )
        return pillow_encode(image, **OPTIONS[self.name], **setting)

    def decode(self, data: bytes) -> Image.Image:
        return pillow_decode(data)
