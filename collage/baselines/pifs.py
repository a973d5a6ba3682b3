"""Classic fractal compression: for each range of each channel, the one best domain, by exhaustive search."""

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
MAX_SCALE = 0.984375  # just below 1, and exact in float16
SCORES_AT_ONCE = 2**17  # stays in a CPU's cache


def search(ranges: Tensor, domains: Tensor) -> tuple[Tensor, Tensor]:
    """For each of `ranges` (range, pixel), the best of `domains` (domain, pixel) and its least-squares scale.

    With t the product of a range and a centred unit domain, and e what |t| has in excess of the largest
    scale allowed, the error falls by t² − e². So the search is one matrix product and an arg-max.
    """
    centred = domains - domains.mean(1, keepdim=True)
    norms = centred.norm(dim=1).clamp_min(1e-3)  # a flat domain's rounding noise is no pattern
    units, reach = (centred / norms[:, None]).T.contiguous(), MAX_SCALE * norms
    ranges = ranges - ranges.mean(1, keepdim=True)
    chunk = max(SCORES_AT_ONCE // len(domains), 64) * (1 if ranges.is_cpu else 64)
    best, (scores, spare) = [], units.new_empty(2, chunk, len(domains))
    for part in ranges.split(chunk):
        products = torch.mm(part, units, out=scores[: len(part)]).abs_()
        excess = torch.sub(products, reach, out=spare[: len(part)]).relu_()
        gains = products.square_().addcmul_(excess, excess, value=-1)
        # NumPy's arg-max is vectorised on a CPU, and torch's is not.
        best.append(torch.from_numpy(gains.numpy().argmax(1)) if gains.is_cpu else gains.argmax(1))
    choice = torch.cat(best)
    return choice, ((ranges * centred[choice]).sum(1) / norms[choice] ** 2).clamp(
        -MAX_SCALE, MAX_SCALE
    )


@dataclass(frozen=True)
class Pifs:
    """Domains have twice a range's side and lie `domain_stride` ranges apart. Scales and offsets are float16.

    Augmentation adds the three rotations. Scales may be negative, so both variants already cover negation.
    """

    range_size: int
    domain_stride: int = 2
    augmented: bool = False
    device: torch.device | str = "cpu"

    def _domains(self, width: int, height: int) -> CellDomains:
        side = self.range_size
        padded = tuple(max(length + -length % side, 2 * side) for length in (height, width))
        ranges = Ranges((padded[0], padded[1]), side)
        return CellDomains(
            ranges, 2 * side, self.domain_stride * side, transforms(rotations=self.augmented)
        )

    @torch.inference_mode()
    def encode(self, image: Image.Image) -> bytes:
        domains = self._domains(*image.size)
        height, width = domains.ranges.image
        pixels = pad_to_multiple(np.array(image.convert("RGB")), 2 * self.range_size)[
            :height, :width
        ]
        planes = (
            torch.from_numpy(pixels).to(self.device).permute(2, 0, 1)[None].contiguous() / 127.5 - 1
        )
        maps, choices = [], []
        for ranges, cells in zip(
            domains.ranges.split(planes)[0], domains.cells(planes)[0], strict=True
        ):
            choice, scales = search(ranges, cells)
            scales = scales.half().float()
            maps.append(torch.stack([scales, ranges.mean(1) - scales * cells.mean(1)[choice]], 1))
            choices.append(choice)
        return (
            HEADER.pack(*image.size, self.range_size, self.domain_stride, self.augmented)
            + torch.stack(maps).cpu().numpy().astype("<f2").tobytes()
            + pack(torch.stack(choices).cpu().numpy(), (domains.count - 1).bit_length())
        )

    @torch.inference_mode()
    def decode(self, data: bytes) -> Image.Image:
        reader = Reader(data, "the PIFS code")
        width, height, *settings = reader.fields(HEADER)
        domains = Pifs(*settings)._domains(width, height)
        count = 3 * domains.ranges.count
        maps = (
            torch.from_numpy(reader.array(2 * count, "<f2").astype(np.float32))
            .to(self.device)
            .view(1, 3, -1, 2)
        )
        choice = torch.from_numpy(reader.packed(count, (domains.count - 1).bit_length())).to(
            self.device
        )
        reader.finish()
        chosen = ChosenDomains(domains, choice.view(1, 3, -1))
        collage = Collage(chosen, maps[..., :1], ConstantTerm(domains.ranges, maps[..., 1]))
        return to_image(collage.decode(tolerance=1 / 255).image[..., :height, :width] / 2 + 0.5)
