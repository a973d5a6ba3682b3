"""The codec behind the interface that all compared methods share."""

from dataclasses import dataclass

from PIL import Image

from collage.codec import api
from collage.codec.encoder import Encoder
from collage.codec.format.container import ClgFile
from collage.codec.options import Options
from collage.codec.runtime.store import open_model
from collage.support.files import PathLike


@dataclass(frozen=True)
class Clg:
    """The default effort at a fixed step size."""

    step_index: int
    model: PathLike | None = None

    @classmethod
    def near(cls, image: Image.Image, bpp: float, model: PathLike | None = None) -> "Clg":
        """The codec at the step size that brings this image nearest to `bpp`."""
        return cls(ClgFile(api.encode(image, bpp=bpp, model=model)).header.step_index, model)

    def encode(self, image: Image.Image) -> bytes:
        return b"".join(Encoder(open_model(self.model), image, Options()).pieces(self.step_index))

    def decode(self, data: bytes) -> Image.Image:
        return api.decode(data, model=self.model)
