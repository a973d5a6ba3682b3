"""From a .clg file's sections to the image."""

import math

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from tqdm import tqdm

from collage.codec import colour, entropy
from collage.codec.container import OVERLAP, SECTION, Header, sections
from collage.codec.context import Pass, compress, exact_arithmetic
from collage.codec.model import BLOCK, Code
from collage.codec.picture import RANGE, Weave
from collage.codec.store import LoadedModel
from collage.images import to_image

HALO = 16  # pixels around a tile that still bear on it


def read_code(model: LoadedModel, payload: bytes, notch: Tensor, width: int, height: int) -> Code:
    reader = entropy.Reader(model.coders, payload)

    def settle(now: Pass) -> tuple[Tensor, Tensor]:
        places, values = (torch.from_numpy(part) for part in reader.read_pass(now.table.round().byte().numpy().ravel()))
        weights = torch.zeros(now.table.shape) if now.expected is None else now.expected
        magnitudes = torch.zeros(now.table.shape).put_(places, compress(values.abs().float()))
        return weights.put_(places, values.float(), accumulate=True), magnitudes

    base = reader.read_base(math.ceil(height / BLOCK), math.ceil(width / BLOCK))
    code = model.network.unfold(torch.from_numpy(base)[None].float(), notch, settle, settle)
    reader.finish()
    return code


def _pixels(planes: Tensor, header: Header) -> Image.Image:
    return to_image(planes[:, :1] / 3**0.5 + 0.5 if header.grey else colour.to_rgb(planes, header.turn))


def _render(weave: Weave, header: Header, width: int, height: int, scale: int) -> Image.Image:
    """A section's pixels. Magnified ones are made in tiles, to bound the working memory."""
    if scale == 1:
        return _pixels(weave.picture()[..., :height, :width], header)
    image = Image.new("L" if header.grey else "RGB", (width * scale, height * scale))
    tile = max(SECTION // scale // RANGE * RANGE, HALO)
    for top in range(0, height, tile):
        for left in range(0, width, tile):
            rows, columns = (slice(max(start - HALO, 0), start + tile + HALO) for start in (top, left))
            planes = weave.part(rows, columns).picture(scale)[
                ..., (top - rows.start) * scale :, (left - columns.start) * scale :
            ]
            image.paste(_pixels(planes[..., : tile * scale, : tile * scale], header), (left * scale, top * scale))
    return image


def _fade(size: tuple[int, int], left: int, top: int, scale: int) -> Image.Image:
    """A mask that fades a section in over the sections to its left and above it."""
    across, down = (
        np.minimum((np.arange(length, dtype=np.float32) + 0.5) / (OVERLAP * scale), 1)
        if start
        else np.ones(length, np.float32)
        for length, start in zip(size, (left, top), strict=True)
    )
    mask, band = np.tile(np.rint(255 * across).astype(np.uint8), (size[1], 1)), OVERLAP * scale
    mask[:band] = np.rint(255 * np.outer(down[:band], across))
    return Image.fromarray(mask)


def decode_image(
    model: LoadedModel,
    header: Header,
    payloads: list[bytes],
    scale: int,
    *,
    self_similar: bool = True,
    progress: bool = False,
) -> Image.Image:
    """`self_similar` off sets the self-referring weights to zero, to measure what they are worth."""
    notch, image = torch.tensor([header.notch]), None
    boxes = tqdm(sections(header.width, header.height), desc="decoding", unit="section", delay=2, disable=not progress)
    with exact_arithmetic():
        for (left, top, width, height), payload in zip(boxes, payloads, strict=True):
            weave = model.network.weave(read_code(model, payload, notch, width, height), notch)
            section = _render(
                weave if self_similar else weave._replace(weights=0 * weave.weights), header, width, height, scale
            )
            if len(payloads) == 1:
                image = section
                continue
            # Made only now, so that a forged size fails at its first section and costs no memory.
            image = image or Image.new(section.mode, (header.width * scale, header.height * scale))
            image.paste(section, (left * scale, top * scale), _fade(section.size, left, top, scale))
    assert image is not None
    if header.profile:
        image.info["icc_profile"] = header.profile
    return image
