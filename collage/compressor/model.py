"""Between images and bytes, by way of the network."""

import torch
from PIL import Image
from torch import Tensor

from collage.compressor.network import Code, Network
from collage.compressor.packing import from_bytes, quantise, to_bytes
from collage.compressor.tiles import TOLERANCE, join, split
from collage.images.read import ImageLike, as_opaque
from collage.support.checks import check_scale
from collage.support.files import PathLike
from collage.support.weights import load_model

TILES_AT_ONCE = 1024


class Compressor(Network):
    """Compresses RGB images of any size, tile by tile. `mixer` gives the width, blocks and kernel of the ConvMixer."""

    def split(self, image: ImageLike) -> Tensor:
        """uint8 tiles (tile, height, width, 3) in row-major order."""
        return split(image, self.tile_size)

    def join(self, tiles: Tensor, size: tuple[int, int]) -> Image.Image:
        """Tiles (tile, 3, side, side) in −1..1, perhaps magnified, to an image of (width, height) `size` at 1×."""
        return join(tiles, self.tile_size, size)

    @torch.inference_mode()
    def encode(self, image: ImageLike) -> bytes:
        image, device = as_opaque(image), self.learned.patches.device
        codes = [
            self(tiles.to(device).permute(0, 3, 1, 2))
            for tiles in self.split(image).split(TILES_AT_ONCE)
        ]
        code = Code(*(torch.cat(parts) for parts in zip(*codes, strict=True)))
        return to_bytes(quantise(code, self.digits, self.own), image.size)

    def read(self, data: bytes) -> tuple[Code, tuple[int, int]]:
        """The code in `data` and the image's (width, height)."""
        code, size = from_bytes(
            data, self.tile_size, self.weights_shape, (3, self.domains.ranges.count)
        )
        return Code(*(part.to(self.learned.patches) / 10**self.digits for part in code)), size

    @torch.inference_mode()
    def decode(self, data: bytes, scale: int = 1) -> Image.Image:
        code, size = self.read(data)
        chunks = zip(
            *(part.split(max(TILES_AT_ONCE // check_scale(scale) ** 2, 1)) for part in code),
            strict=True,
        )
        tiles = [
            self.collage(Code(*chunk)).decode(scale, tolerance=TOLERANCE).image for chunk in chunks
        ]
        return self.join(torch.cat(tiles), size)

    @classmethod
    def load(cls, path: PathLike) -> "Compressor":
        return load_model(path, "compressor", cls)
