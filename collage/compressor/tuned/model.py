"""The tuned compressor: between images and bytes, by way of the network."""

import torch
from PIL import Image

from collage.compressor.network import to_signed
from collage.compressor.tiles import TOLERANCE, join, split, tiles_per_batch
from collage.compressor.tuned.network import KIND, Code, Network, find_slope
from collage.compressor.tuned.packing import from_bytes, overhead_bits, to_bytes
from collage.images.read import ImageLike, as_opaque
from collage.operator import Quadtree
from collage.support.files import PathLike
from collage.support.weights import load_model

TILES_AT_ONCE = 128
SLOPE_BISECTIONS = 14


class TunedCompressor(Network):
    """Compresses RGB images of any size. The arguments are those of `Network`.

    encode:  image ─► tiles ─► each level's symbols ───────────────────────┬─► bytes
                               and squared errors ─► best tree within bpp ─┘

    decode:  bytes ─► learned domains ─► coarse tiles ─► attention ─► weights
                             │                                           │
                             └─► constant term ─► collage ◄──────────────┘
                                                     └─► fixed point ─► tiles ─► image
    """

    @classmethod
    def load(cls, path: PathLike) -> "TunedCompressor":
        """Read a model file. The model is on the CPU, frozen and in evaluation mode.

        Raises:
            CollageError: If the file cannot be read, or does not hold a tuned compressor.
        """
        return load_model(path, KIND, cls)

    @torch.inference_mode()
    def encode(self, image: ImageLike) -> bytes:
        """Compress an image, with the best partition that keeps to the model's `bpp`."""
        image = as_opaque(image)
        batches = split(image, self.tile_size).split(TILES_AT_ONCE)
        signed_batches = (to_signed(tiles.to(self._device)) for tiles in batches)
        symbols, errors = self.quantise_in_batches(signed_batches)

        def bits_at(slope: float) -> int:
            return self.bits(self.partition(errors, slope))

        budget = self.bpp * image.width * image.height - overhead_bits(self.levels)
        best_slope = find_slope(bits_at, budget, SLOPE_BISECTIONS)
        tree = self.partition(errors, best_slope)
        return to_bytes(Code(tree, symbols), self.levels, image.size)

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
        for first in range(0, len(code.symbols[0]), batch_size):
            batch = self._batch(code, slice(first, first + batch_size))
            collage, coarse = self.collage(batch)
            # The coarse tiles are not magnified, so they can start only a decode at scale 1.
            start = coarse if scale == 1 else None
            tiles.append(collage.decode(scale, tolerance=TOLERANCE, start=start).image)
        return join(torch.cat(tiles), self.tile_size, size)

    def read(self, data: bytes) -> tuple[Code, tuple[int, int]]:
        """Return the code in `data`, on the CPU, and the image's (width, height).

        Raises:
            CollageError: If the data is damaged.
        """
        return from_bytes(data, self.levels)

    @property
    def _device(self) -> torch.device:
        return self.levels[0].mean.device

    def _batch(self, code: Code, tiles: slice) -> Code:
        """Return the code of some of the tiles, on the model's device."""
        nodes = [level[tiles].to(self._device) for level in code.tree.nodes]
        symbols = [level[tiles].to(self._device) for level in code.symbols]
        return Code(Quadtree(self.ranges, nodes), symbols)
