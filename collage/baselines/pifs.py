"""Classic fractal compression with a partitioned iterated function system (PIFS).

Each colour channel is cut into square ranges. For each range, an exhaustive search finds the domain
(a larger square of the same channel) that approximates it best as `scale * domain + offset`.
"""

import math
import struct
from dataclasses import dataclass

import numpy as np
import torch
from PIL import Image
from torch import Tensor

from collage.arrays.bits import Reader, pack
from collage.arrays.padding import pad_to_multiple
from collage.arrays.tensors import to_image
from collage.operator import CellDomains, ChosenDomains, Collage, ConstantTerm, Ranges, transforms

HEADER = struct.Struct("<IIBB?")  # width, height, range size, domain stride, augmented
CHANNELS = 3
MAX_SCALE = 0.984375  # just below 1, and exact in float16
MIN_NORM = 1e-3  # keeps the rounding noise of a flat domain from counting as a pattern
DECODING_TOLERANCE = 1 / 255  # half a grey level, for values in −1..1
SCORES_AT_ONCE = 2**17  # fits in a CPU's cache
MIN_RANGES_AT_ONCE = 64
GPU_CHUNK_FACTOR = 64


def search(ranges: Tensor, domains: Tensor) -> tuple[Tensor, Tensor]:
    """Find the domain that approximates each range best, and its least-squares scale.

    Let t be the dot product of a range with a centred domain of unit norm. With a free scale, that
    domain lowers the squared error by t². With the scale clamped, it lowers the error by t² − e²,
    where e = max(|t| − MAX_SCALE · the domain's norm, 0). So the whole search is a matrix product
    and an arg-max.

    Args:
        ranges: Shape (range, pixel).
        domains: Shape (domain, pixel), already pooled to the size of a range.

    Returns:
        The index of each range's domain, and its scale within ±`MAX_SCALE`. Both have shape
        (range,).
    """
    ranges = ranges - ranges.mean(1, keepdim=True)
    domains = domains - domains.mean(1, keepdim=True)
    norms = domains.norm(dim=1).clamp_min(MIN_NORM)
    unit_domains = (domains / norms[:, None]).T.contiguous()
    largest_products = MAX_SCALE * norms

    chunk_size = max(SCORES_AT_ONCE // len(domains), MIN_RANGES_AT_ONCE)
    if not ranges.is_cpu:
        chunk_size *= GPU_CHUNK_FACTOR
    # All chunks reuse these two buffers, so that the loop allocates nothing large.
    product_buffer = domains.new_empty(chunk_size, len(domains))
    excess_buffer = torch.empty_like(product_buffer)

    best = []
    for chunk in ranges.split(chunk_size):
        products = torch.mm(chunk, unit_domains, out=product_buffer[: len(chunk)]).abs_()
        excess = torch.sub(products, largest_products, out=excess_buffer[: len(chunk)]).relu_()
        gains = products.square_().addcmul_(excess, excess, value=-1)  # t² − e², in place
        best.append(_row_argmax(gains))
    choice = torch.cat(best)

    scales = (ranges * domains[choice]).sum(1) / norms[choice] ** 2
    return choice, scales.clamp(-MAX_SCALE, MAX_SCALE)


def _row_argmax(values: Tensor) -> Tensor:
    # On a CPU, NumPy's arg-max is vectorised and torch's is not.
    if values.is_cpu:
        return torch.from_numpy(values.numpy().argmax(1))
    return values.argmax(1)


def _index_bits(domains: CellDomains) -> int:
    """The number of bits that it takes to name one of the domains."""
    return (domains.count - 1).bit_length()


@dataclass(frozen=True)
class Pifs:
    """Stores a domain index, a float16 scale and a float16 offset for each range and channel.

    Attributes:
        range_size: The side of a range, in pixels. Domains have twice this side.
        domain_stride: The distance between neighbouring domains, counted in ranges.
        augmented: Whether to search the three rotations of each domain too. The paper also
            negates domains, which both variants cover because scales may be negative.
        device: Where to search and to decode.
    """

    range_size: int
    domain_stride: int = 2
    augmented: bool = False
    device: torch.device | str = "cpu"

    @torch.inference_mode()
    def encode(self, image: Image.Image) -> bytes:
        """Return the header, then every range's scale and offset, then the domain indices."""
        domains = self._domains(image.width, image.height)
        planes = self._padded_planes(image, domains.ranges)
        range_pixels = domains.ranges.split(planes)[0]  # (channel, range, pixel)
        domain_pixels = domains.cells(planes)[0]  # (channel, domain, pixel)

        maps = []
        choices = []
        for ranges, candidates in zip(range_pixels, domain_pixels, strict=True):
            choice, scales = search(ranges, candidates)
            # Round the scales first, so that the offsets make up for the rounding.
            scales = scales.half().float()
            offsets = ranges.mean(1) - scales * candidates.mean(1)[choice]
            maps.append(torch.stack([scales, offsets], dim=1))
            choices.append(choice)

        header = HEADER.pack(*image.size, self.range_size, self.domain_stride, self.augmented)
        map_bytes = torch.stack(maps).cpu().numpy().astype("<f2").tobytes()
        choice_bytes = pack(torch.stack(choices).cpu().numpy(), _index_bits(domains))
        return header + map_bytes + choice_bytes

    @torch.inference_mode()
    def decode(self, data: bytes) -> Image.Image:
        """Iterate the stored collage to its fixed point. The geometry comes from the header."""
        reader = Reader(data, "the PIFS code")
        width, height, range_size, domain_stride, augmented = reader.fields(HEADER)
        domains = Pifs(range_size, domain_stride, augmented)._domains(width, height)
        map_count = CHANNELS * domains.ranges.count
        stored_maps = reader.array(2 * map_count, "<f2").astype(np.float32)
        stored_choice = reader.packed(map_count, _index_bits(domains))
        reader.finish()

        maps = torch.from_numpy(stored_maps).to(self.device).view(1, CHANNELS, -1, 2)
        scales, offsets = maps.unbind(-1)
        choice = torch.from_numpy(stored_choice).to(self.device).view(1, CHANNELS, -1)
        collage = Collage(
            ChosenDomains(domains, choice),
            scales.unsqueeze(-1),
            ConstantTerm(domains.ranges, offsets),
        )
        planes = collage.decode(tolerance=DECODING_TOLERANCE).image
        return to_image(planes[..., :height, :width] / 2 + 0.5)

    def _domains(self, width: int, height: int) -> CellDomains:
        """Lay out the ranges and domains for an image of this size."""
        domain_size = 2 * self.range_size

        def padded(length: int) -> int:
            whole_ranges = math.ceil(length / self.range_size) * self.range_size
            return max(whole_ranges, domain_size)

        ranges = Ranges((padded(height), padded(width)), self.range_size)
        stride = self.domain_stride * self.range_size
        return CellDomains(ranges, domain_size, stride, transforms(rotations=self.augmented))

    def _padded_planes(self, image: Image.Image, ranges: Ranges) -> Tensor:
        """Pad the image to cover the ranges. The shape is (1, 3, height, width), in −1..1."""
        height, width = ranges.image
        # Even a tiny image must hold one domain, so pad to whole domains and then crop the excess.
        pixels = pad_to_multiple(np.array(image.convert("RGB")), 2 * self.range_size)
        levels = torch.from_numpy(pixels[:height, :width]).to(self.device)
        planes = levels.permute(2, 0, 1).unsqueeze(0).contiguous()
        return planes / 127.5 - 1
