"""From an image to a .clg file's sections."""

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from tqdm import tqdm

from collage.codec import colour, container, entropy
from collage.codec.container import Box, Header
from collage.codec.context import exact_arithmetic
from collage.codec.model import BLOCK, MAX_NOTCH, Plan
from collage.codec.quantiser import Quantiser
from collage.codec.refine import refine
from collage.codec.store import LoadedModel
from collage.errors import CollageError
from collage.images import crop, pad_to_multiple, to_tensor
from collage.methods import nearest_setting

RATE_TOLERANCE = 0.007
TYPICAL_NOTCH = 2000
FINE_NOTCH = 1200  # below it, steps are so small that the filters' own error would show


class Encoder:
    """Encodes one `L` or `RGB` image, a section at a time."""

    def __init__(self, model: LoadedModel, image: Image.Image, progress: bool = False) -> None:
        container.check_size(*image.size)
        self.profile = image.info.get("icc_profile") or b""
        if len(self.profile) > container.MAX_PROFILE:
            raise CollageError(f"the image's ICC profile is over the format's limit of {container.MAX_PROFILE:,} bytes")
        self.model, self.image, self.progress = model, image, progress
        self.boxes = container.sections(*image.size)
        self.turn: colour.Turn = (0, 0, 0)
        if image.mode == "RGB":
            sample = image.resize([min(side, 200) for side in image.size], Image.Resampling.NEAREST)
            self.turn = colour.best_turn(to_tensor(sample)[0], stride=1)

    def at_notch(self, notch: int, rounds: int) -> bytes:
        """The file at this step size, after `rounds` of refinement."""
        return self._file(notch, self._payloads(notch, rounds))

    def at_size(self, size: float, rounds: int) -> bytes:
        """The file that comes nearest to `size` bytes."""
        tried: dict[int, list[bytes]] = {}

        def size_at(notch: int) -> int:
            tried[notch] = self._payloads(notch, 0)
            return len(self._file(notch, tried[notch]))

        notch = nearest_setting(size_at, size, range(MAX_NOTCH, -1, -1), TYPICAL_NOTCH, RATE_TOLERANCE)
        plain = self._file(notch, tried[notch])
        if not rounds:
            return plain
        refined = self._file(notch, self._payloads(notch, rounds, keep_size=True))
        return refined if abs(len(refined) - size) <= max(abs(len(plain) - size), 0.02 * size) else plain

    def _file(self, notch: int, payloads: list[bytes]) -> bytes:
        header = Header(*self.image.size, self.image.mode == "L", self.model.identity, notch, self.turn, self.profile)
        return container.write(header, payloads)

    def estimated_bits(self, notch: int) -> float:
        """What the learned distributions, before any rounding or coding, say that the sections cost."""
        tables, bits = self.model.network.tables, 0.0
        prices = tables.bits()
        for base, quantisers in self._codes(notch, 0, False):
            bits += sum(self.model.coders.best_table(plane)[1] for plane in entropy.base_symbols(base))
            for table, symbol in (one for quantiser in quantisers for one in quantiser.passes):
                bits += float(prices[table.long(), tables.bin[symbol.abs().long()]].double().sum())
        return bits

    def _payloads(self, notch: int, rounds: int, keep_size: bool = False) -> list[bytes]:
        return [write_section(self.model, *code) for code in self._codes(notch, rounds, keep_size)]

    def _codes(self, notch: int, rounds: int, keep_size: bool) -> Iterator[tuple[np.ndarray, Sequence[Quantiser]]]:
        """Each section's base, and its two levels' symbols."""
        network = self.model.network
        with tqdm(desc="encoding", total=len(self.boxes) * (1 + rounds), delay=2, disable=not self.progress) as bar:
            for box in self.boxes:
                with exact_arithmetic():
                    planes, level = self._planes(box), torch.tensor([notch])
                    plan = self._plan(planes, level, box)
                    if rounds:
                        original = planes[..., : box[3], : box[2]]
                        quantisers = refine(network, plan, original, level, rounds, keep_size, bar.update)
                    else:
                        quantisers = network.quantisers(plan)
                        network.unfold(plan.base, level, *quantisers)
                        bar.update()
                yield plan.base[0].int().numpy(), quantisers

    def _planes(self, box: Box) -> Tensor:
        """(1, 3, height, width), padded to whole blocks."""
        section = self.image if len(self.boxes) == 1 else crop(self.image, *box)
        pixels = pad_to_multiple(np.atleast_3d(np.array(section)), BLOCK)
        return colour.to_planes(
            torch.from_numpy(pixels).permute(2, 0, 1)[None].contiguous().float().div_(255), self.turn
        )

    def _plan(self, planes: Tensor, notch: Tensor, box: Box) -> Plan:
        plan = self.model.network.plan(planes, notch, corrections=2 if notch < FINE_NOTCH else 0)
        plan.base.clamp_(-entropy.MAX_BASE, entropy.MAX_BASE)
        # Patches that lie wholly in the padding need no detail.
        plan.fine.targets[:, (box[3] + 11) // 8 :] = 0
        plan.fine.targets[:, :, (box[2] + 11) // 8 :] = 0
        return plan


def write_section(model: LoadedModel, base: np.ndarray, quantisers: Sequence[Quantiser]) -> bytes:
    writer = entropy.Writer(model.coders)
    writer.write_base(base)
    for quantiser in quantisers:
        for tables, symbols in quantiser.passes:
            writer.write_pass(tables.numpy().ravel(), symbols.int().numpy().ravel())
    return writer.finish()
