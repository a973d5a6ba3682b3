"""The codec behind the interface that all compared methods share."""

from dataclasses import dataclass

from PIL import Image

from collage.codec import api
from collage.codec.opening import parse_clg
from collage.codec.options import Options
from collage.codec.pictures.encoder import PictureEncoder
from collage.codec.runtime.store import open_model
from collage.images.inputs import open_in_memory
from collage.images.picture import to_picture
from collage.support.errors import warn
from collage.support.files import PathLike


@dataclass(frozen=True)
class Clg:
    """The picture coder at its default effort and a fixed step."""

    step_index: int
    model: PathLike | None = None

    @classmethod
    def near(cls, image: Image.Image, bpp: float, model: PathLike | None = None) -> "Clg":
        """Return the codec at the step that brings this image nearest to `bpp`."""
        header = parse_clg(api.encode(image, bpp=bpp, model=model)).header
        if header.coding and header.coding.in_place_of is not None:
            # The lossless file was smaller. This is the step of the lossy one that it replaced.
            return cls(header.coding.in_place_of, model)
        return cls(header.step_index, model)

    def encode(self, image: Image.Image) -> bytes:
        """Return the .clg file of an image."""
        with open_in_memory(image) as opened:
            picture = to_picture(opened.source, None, warn)
        encoder = PictureEncoder(open_model(self.model), picture, Options(), warn)
        return b"".join(encoder.encode(self.step_index))

    def decode(self, data: bytes) -> Image.Image:
        """Return the picture in a .clg file."""
        return api.decode(data, model=self.model)
