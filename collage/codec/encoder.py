"""From an image to a .clg file's sections."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from tqdm import tqdm

from collage.codec import alpha, colour, container, entropy
from collage.codec.container import Header
from collage.codec.context import exact_arithmetic
from collage.codec.model import Plan
from collage.codec.quantiser import Quantiser
from collage.codec.refine import refine
from collage.codec.store import LoadedModel
from collage.errors import CollageError
from collage.images import geo
from collage.images.extent import Box, crop
from collage.images.tensors import pad_to_multiple, to_tensor
from collage.methods import nearest_setting

RATE_TOLERANCE = 0.007
TYPICAL_NOTCH = 2000
FINE_NOTCH = 1200  # below it, steps are so small that the filters' own error would show


class Encoder:
    """Encodes one image, as `as_image` gives it, a section at a time."""

    def __init__(self, model: LoadedModel, image: Image.Image, progress: bool = False) -> None:
        self.model, self.image, self.progress = model, image, progress
        self.boxes = container.sections(*image.size)
        profile, place = image.info.get("icc_profile") or b"", image.info.get(geo.INFO_KEY)
        if max(len(profile), len(place.to_bytes()) if place else 0) > container.MAX_METADATA:
            limit = f"the format's limit of {container.MAX_METADATA:,} bytes"
            raise CollageError(f"the image's ICC profile or georeferencing is over {limit}")
        self.alphas = [alpha.pack(crop(image, *box).getchannel("A")) for box in self.boxes if image.mode.endswith("A")]
        # An opaque band says nothing, but the tiles of a map must agree in their bands.
        if not place and set(self.alphas) == {b"\xff"}:
            self.alphas = []
        grey, turn = image.mode.startswith("L"), (0, 0, 0)
        if not grey:
            sample = image.resize([min(side, 200) for side in image.size], Image.Resampling.NEAREST)
            turn = colour.best_turn(to_tensor(sample)[0, :3], stride=1)
        self.header = Header(*image.size, grey, model.identity, 0, turn, profile, place, bool(self.alphas))

    def at_notch(self, notch: int, rounds: int, keep_size: bool = False) -> bytes:
        """The file at this step size, after `rounds` of refinement."""
        payloads = [write_section(self.model, *code) for code in self._codes(notch, rounds, keep_size)]
        return container.write(replace(self.header, notch=notch), payloads, self.alphas)

    def at_size(self, size: float, rounds: int) -> bytes:
        """The file that comes nearest to `size` bytes."""
        tried = cache(partial(self.at_notch, rounds=0))
        notches = range(container.MAX_NOTCH, -1, -1)
        notch = nearest_setting(lambda notch: len(tried(notch)), size, notches, TYPICAL_NOTCH, RATE_TOLERANCE)
        plain = tried(notch)
        if not rounds:
            return plain
        refined = self.at_notch(notch, rounds, keep_size=True)
        return refined if abs(len(refined) - size) <= max(abs(len(plain) - size), 0.02 * size) else plain

    def estimated_bits(self, notch: int) -> float:
        """What the learned distributions, before any rounding or coding, say that the sections cost."""
        tables, bits = self.model.network.tables, 0.0
        prices = tables.bits()
        for base, quantisers in self._codes(notch, 0, False):
            bits += sum(self.model.coders.best_table(plane)[1] for plane in entropy.base_symbols(base))
            for table, symbol in (one for quantiser in quantisers for one in quantiser.passes):
                bits += float(prices[table.long(), tables.bin[symbol.abs().long()]].double().sum())
        return bits

    def _codes(self, notch: int, rounds: int, keep_size: bool) -> Iterator[tuple[np.ndarray, Sequence[Quantiser]]]:
        """Each section's base, and its two levels' symbols."""
        network = self.model.network
        total = len(self.boxes) * (1 + rounds)
        with tqdm(desc="encoding", total=total, delay=2, leave=False, disable=not self.progress) as bar:
            for box in self.boxes:
                with exact_arithmetic():
                    planes, level = self._planes(box), torch.tensor([notch])
                    plan = self._plan(planes, level, box)
                    if rounds:
                        original = planes[..., : box.height, : box.width]
                        quantisers = refine(network, plan, original, level, rounds, keep_size, bar.update)
                    else:
                        quantisers = network.quantisers(plan)
                        network.unfold(plan.base, level, *quantisers)
                        bar.update()
                yield plan.base[0].int().numpy(), quantisers

    def _planes(self, box: Box) -> Tensor:
        """(1, 3, height, width), padded to whole blocks."""
        pixels = np.atleast_3d(np.asarray(crop(self.image, *box)))[..., : 1 if self.header.grey else 3]
        return colour.to_planes(to_tensor(pad_to_multiple(pixels, container.BLOCK)), self.header.turn)

    def _plan(self, planes: Tensor, notch: Tensor, box: Box) -> Plan:
        plan = self.model.network.plan(planes, notch, corrections=2 if notch < FINE_NOTCH else 0)
        plan.base.clamp_(-entropy.MAX_BASE, entropy.MAX_BASE)
        # Patches that lie wholly in the padding need no detail.
        plan.fine.targets[:, (box.height + 11) // 8 :] = 0
        plan.fine.targets[:, :, (box.width + 11) // 8 :] = 0
        return plan


def write_section(model: LoadedModel, base: np.ndarray, quantisers: Sequence[Quantiser]) -> bytes:
    writer = entropy.Writer(model.coders)
    writer.write_base(base)
    for quantiser in quantisers:
        for tables, symbols in quantiser.passes:
            writer.write_pass(tables.numpy().ravel(), symbols.int().numpy().ravel())
    return writer.finish()
