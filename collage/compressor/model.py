"""A ConvMixer that gives each tile's collage, and the auxiliary domains that it learns with."""

import math
from collections.abc import Mapping

import numpy as np
import torch
from einops import rearrange
from PIL import Image
from torch import Tensor, nn

from collage.checks import check_scale
from collage.compressor.packing import Code, from_bytes, quantise, to_bytes
from collage.convmixer import ConvMixer
from collage.files import PathLike
from collage.images.read import ImageLike, as_opaque
from collage.images.tensors import pad_to_multiple, to_image
from collage.operator import CellDomains, Collage, ConstantTerm, LearnedDomains, Ranges, premultiply, transforms
from collage.weights import load_model, save_model

TILES_AT_ONCE = 1024
TOLERANCE = 1e-3  # an eighth of a grey level


def to_signed(pixels: Tensor) -> Tensor:
    """uint8 (tile, height, width, 3) to float (tile, 3, height, width) in −1..1."""
    return pixels.float().sub_(127.5).div_(127.5).permute(0, 3, 1, 2)


class Compressor(nn.Module):
    """Compresses RGB images of any size, tile by tile. `mixer` gives the width, blocks and kernel of the ConvMixer."""

    def __init__(
        self,
        *,
        tile_size: int,
        range_size: int,
        domain_size: int,
        domain_stride: int,
        rotations: bool,
        shared_maps: bool,
        learned_domains: int,
        digits: int,
        gain: float,
        patch_size: int,
        mixer: Mapping[str, int],
    ) -> None:
        config = {name: value for name, value in locals().items() if name not in ("self", "__class__")}
        super().__init__()
        self.config, self.tile_size, self.digits = config, tile_size, digits
        ranges = Ranges(tile_size, range_size)
        self.domains = CellDomains(ranges, domain_size, domain_stride, transforms(rotations=rotations))
        self.learned = LearnedDomains(learned_domains, 3, ranges.size, gain)
        self.weights_shape = (1 if shared_maps else 3, ranges.count, self.domains.count + learned_domains)
        outputs = 2 * self.weights_shape[0] * self.weights_shape[2] + 3
        self.hypernetwork = ConvMixer(3, outputs, range_size, patch_size, **mixer)

    def forward(self, tiles: Tensor) -> Code:
        """The code of (tile, 3, height, width) in −1..1 or as uint8, not yet quantised."""
        raw, offsets = self.hypernetwork(tiles).float().tensor_split([-3], 2)
        logits, scales = rearrange(raw, "b k (two c n) -> two b c k n", two=2, c=self.weights_shape[0])
        return Code(premultiply(logits, scales), offsets.tanh().mT)

    def collage(self, code: Code) -> Collage:
        own, learned = code.weights.tensor_split([self.domains.count], 3)
        return Collage(self.domains, own, ConstantTerm(self.domains.ranges, code.offsets, learned, self.learned()))

    def split(self, image: ImageLike) -> Tensor:
        """uint8 tiles (tile, height, width, 3) in row-major order."""
        image = as_opaque(image)
        pixels = pad_to_multiple(np.asarray(image if image.mode == "RGB" else image.convert("RGB")), self.tile_size)
        padded = torch.from_numpy(pixels if pixels.flags.writeable else pixels.copy())
        return rearrange(padded, "(i y) (j x) c -> (i j) y x c", y=self.tile_size, x=self.tile_size)

    def join(self, tiles: Tensor, size: tuple[int, int]) -> Image.Image:
        """Tiles (tile, 3, side, side) in −1..1, perhaps magnified, to an image of (width, height) `size` at 1×."""
        scale = tiles.shape[2] // self.tile_size
        pixels = rearrange(tiles, "(i j) c y x -> c (i y) (j x)", j=math.ceil(size[0] / self.tile_size))
        return to_image(pixels[:, : size[1] * scale, : size[0] * scale] / 2 + 0.5)

    @torch.inference_mode()
    def encode(self, image: ImageLike) -> bytes:
        image, device = as_opaque(image), self.learned.patches.device
        codes = [self(tiles.to(device).permute(0, 3, 1, 2)) for tiles in self.split(image).split(TILES_AT_ONCE)]
        code = Code(*(torch.cat(parts) for parts in zip(*codes, strict=True)))
        return to_bytes(quantise(code, self.digits, self.domains.count), image.size)

    def read(self, data: bytes) -> tuple[Code, tuple[int, int]]:
        """The code in `data` and the image's (width, height)."""
        code, size = from_bytes(data, self.tile_size, self.weights_shape, (3, self.domains.ranges.count))
        return Code(*(part.to(self.learned.patches) / 10**self.digits for part in code)), size

    @torch.inference_mode()
    def decode(self, data: bytes, scale: int = 1) -> Image.Image:
        code, size = self.read(data)
        chunks = zip(*(part.split(max(TILES_AT_ONCE // check_scale(scale) ** 2, 1)) for part in code), strict=True)
        tiles = [self.collage(Code(*chunk)).decode(scale, tolerance=TOLERANCE).image for chunk in chunks]
        return self.join(torch.cat(tiles), size)

    def save(self, path: PathLike) -> None:
        save_model(path, "compressor", self.config, self.state_dict())

    @classmethod
    def load(cls, path: PathLike) -> "Compressor":
        return load_model(path, "compressor", cls)
