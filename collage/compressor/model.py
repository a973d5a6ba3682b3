"""The compressor: between images and bytes, by way of the network."""

import torch
from PIL import Image
from torch import Tensor

from collage.compressor.network import CHANNELS, KIND, Network
from collage.compressor.packing import dequantise, from_bytes, quantise, to_bytes
from collage.compressor.tiles import TOLERANCE, join, split, tiles_per_batch
from collage.images.read import ImageLike, as_opaque
from collage.nn import Code
from collage.support.files import PathLike
from collage.support.weights import load_model

TILES_AT_ONCE = 1024


class Compressor(Network):
    """Compresses RGB images of any size, tile by tile. The arguments are those of `Network`.

        encode:  image ─► tiles ─► hypernetwork ─► weights γ·a, offsets ─► ε digits ─► bytes

        decode:  bytes ─► weights, offsets ─► z ← Σ weights · domains + offsets ─► tiles ─► image
                                              ▲                  ▲         │
                                              │           learned domains  │
                                              └─── the tile's own domains ◄┘

    The bytes hold no checksum, and do not say which model wrote them.
    """

    @classmethod
    def load(cls, path: PathLike) -> "Compressor":
        """Read a model file. The model is on the CPU, frozen and in evaluation mode.

        Raises:
            CollageError: If the file cannot be read, or does not hold a compressor.
        """
        return load_model(path, KIND, cls)

    @torch.inference_mode()
    def encode(self, image: ImageLike) -> bytes:
        """Compress a PIL image, or an array of shape (height, width[, channel])."""
        image = as_opaque(image)
        device = self.learned.patches.device
        tiles = self.split(image)
        parts = []
        for batch in tiles.split(TILES_AT_ONCE):
            # The pixels stay uint8, since the hypernetwork's first layer converts them faster.
            channels_first = batch.to(device).permute(0, 3, 1, 2)
            parts.append(self(channels_first))
        code = Code(
            weights=torch.cat([part.weights for part in parts]),
            offsets=torch.cat([part.offsets for part in parts]),
        )
        quantised = quantise(code, self.digits, self.head.self_referring_domains)
        return to_bytes(quantised, image.size)

    @torch.inference_mode()
    def decode(self, data: bytes, scale: int = 1) -> Image.Image:
        """Decompress an image.

        Args:
            data: What `encode` gave, with this same model.
            scale: The magnification, a whole number.

        Returns:
            An RGB image with `scale` times the original's sides.

        Raises:
            CollageError: If the data is damaged, or the scale is invalid.
        """
        code, size = self.read(data)
        batch_size = tiles_per_batch(TILES_AT_ONCE, scale)
        tiles = []
        for start in range(0, len(code.weights), batch_size):
            batch = slice(start, start + batch_size)
            collage = self.collage(Code(code.weights[batch], code.offsets[batch]))
            tiles.append(collage.decode(scale, tolerance=TOLERANCE).image)
        return self.join(torch.cat(tiles), size)

    def read(self, data: bytes) -> tuple[Code, tuple[int, int]]:
        """Return the code in `data`, and the image's (width, height).

        Raises:
            CollageError: If the data is damaged.
        """
        offsets_shape = (CHANNELS, self.head.ranges.count)
        code, size = from_bytes(data, self.tile_size, self.weights_shape, offsets_shape)
        return dequantise(code, self.digits, like=self.learned.patches), size

    def split(self, image: ImageLike) -> Tensor:
        """Cut an image into uint8 tiles, (tile, height, width, 3), in row-major order."""
        return split(image, self.tile_size)

    def join(self, tiles: Tensor, size: tuple[int, int]) -> Image.Image:
        """Put tiles together as an image.

        Args:
            tiles: Shape (tile, 3, side, side), in −1..1, and possibly magnified.
            size: The image's (width, height) before any magnification.
        """
        return join(tiles, self.tile_size, size)
