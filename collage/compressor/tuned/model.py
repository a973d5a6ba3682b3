"""Between images and bytes. After the header come each level's split flags, and then each level's leaves."""

import math
import struct
from collections.abc import Sequence

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from collage.arrays.bits import Reader, pack
from collage.compressor.network import to_signed
from collage.compressor.tiles import TOLERANCE, join, split
from collage.compressor.tuned.network import KIND, Code, Network, slope_for
from collage.images.read import ImageLike, as_opaque
from collage.operator import Quadtree
from collage.support.checks import check_scale
from collage.support.errors import CollageError
from collage.support.files import PathLike
from collage.support.weights import load_model

HEADER = struct.Struct("<II")  # width, height
TILES_AT_ONCE = 128


def _places(widths: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """For each bit of a range's code, the weight that it belongs to and its place in that."""
    pairs = np.array(
        [(weight, place) for weight, width in enumerate(widths) for place in range(width)], int
    )
    return pairs.reshape(-1, 2)[:, 0], pairs.reshape(-1, 2)[:, 1]


class TunedCompressor(Network):
    """Compresses RGB images of any size. Each gets the best partition that keeps to the model's `bpp`."""

    @torch.inference_mode()
    def encode(self, image: ImageLike) -> bytes:
        image, device = as_opaque(image), self.levels[0].mean.device
        parts = [
            self(to_signed(tiles.to(device)))
            for tiles in split(image, self.tile_size).split(TILES_AT_ONCE)
        ]
        symbols, errors = (
            [torch.cat(level).cpu() for level in zip(*kind, strict=True)]
            for kind in zip(*parts, strict=True)
        )
        budget = self.bpp * image.width * image.height - 8 * (HEADER.size + 2 * len(self.levels))
        tree = self.partition(
            errors, slope_for(lambda slope: self.bits(self.partition(errors, slope)), budget, 14)
        )
        fields = [tree.leaves(depth)[nodes].numpy() for depth, nodes in enumerate(tree.nodes[:-1])]
        for depth, level in enumerate(self.levels):
            weights, places = _places(level.widths)
            fields.append(
                symbols[depth][tree.leaves(depth).flatten(1)].numpy()[:, weights] >> places & 1
            )
        return HEADER.pack(*image.size) + b"".join(pack(field, 1) for field in fields)

    def read(self, data: bytes) -> tuple[Code, tuple[int, int]]:
        """The code in `data`, on the CPU, and the image's (width, height)."""
        reader = Reader(data, "the tuned compressor's code")
        width, height = reader.fields(HEADER)
        tiles = math.ceil(width / self.tile_size) * math.ceil(height / self.tile_size)
        if not 0 < tiles <= 8 * len(data):
            raise CollageError("the tuned compressor's code has a damaged header")

        def splits(depth: int, nodes: Tensor) -> Tensor:
            return nodes.masked_scatter(
                nodes, torch.from_numpy(reader.packed(int(nodes.sum()), 1) == 0)
            )

        tree = Quadtree.grown(
            self.ranges, torch.ones(tiles, *self.ranges[0].grid, dtype=torch.bool), splits
        )
        symbols = []
        for depth, level in enumerate(self.levels):
            leaves, (weights, places) = tree.leaves(depth).flatten(1), _places(level.widths)
            count = int(leaves.sum())
            bits = torch.from_numpy(
                reader.packed(count * len(places), 1).reshape(count, len(places)) << places
            )
            symbols.append(torch.zeros(*leaves.shape, len(level.widths), dtype=torch.long))
            symbols[-1][leaves] = bits.new_zeros(count, len(level.widths)).index_add(
                1, torch.from_numpy(weights), bits
            )
        reader.finish()
        return Code(tree, symbols), (width, height)

    @torch.inference_mode()
    def decode(self, data: bytes, scale: int = 1) -> Image.Image:
        (tree, symbols), size = self.read(data)
        device, step, tiles = (
            self.levels[0].mean.device,
            max(TILES_AT_ONCE // check_scale(scale) ** 2, 1),
            [],
        )
        for start in range(0, len(symbols[0]), step):
            nodes, own = (
                [level[start : start + step].to(device) for level in kind]
                for kind in (tree.nodes, symbols)
            )
            collage, coarse = self.collage(Code(Quadtree(self.ranges, nodes), own))
            tiles.append(
                collage.decode(
                    scale, tolerance=TOLERANCE, start=coarse if scale == 1 else None
                ).image
            )
        return join(torch.cat(tiles), self.tile_size, size)

    @classmethod
    def load(cls, path: PathLike) -> "TunedCompressor":
        return load_model(path, KIND, cls)
