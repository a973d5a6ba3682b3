"""From a .clg file's sections to the image."""

import math

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from tqdm import tqdm

from collage.codec import alpha, colour, entropy
from collage.codec.container import BLOCK, OVERLAP, SECTION, ClgFile, Header
from collage.codec.context import Pass, compress, exact_arithmetic
from collage.codec.model import Code
from collage.codec.picture import RANGE, Weave
from collage.codec.store import LoadedModel
from collage.images import geo
from collage.images.extent import Box, crop
from collage.images.tensors import to_image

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


def _render(weave: Weave, header: Header, part: Box, scale: int) -> Image.Image:
    """A part of a section. Magnified pixels are made in tiles, on a fixed grid, to bound the working memory."""
    if scale == 1:
        return _pixels(weave.picture()[..., part.top :, part.left :][..., : part.height, : part.width], header)
    image = Image.new("L" if header.grey else "RGB", part.times(scale).size)
    tile = max(SECTION // scale // RANGE * RANGE, HALO)
    for top in range(part.top // tile * tile, part.top + part.height, tile):
        for left in range(part.left // tile * tile, part.left + part.width, tile):
            rows, columns = (slice(max(start - HALO, 0), start + tile + HALO) for start in (top, left))
            planes = weave.part(rows, columns).picture(scale)[
                ..., (top - rows.start) * scale :, (left - columns.start) * scale :
            ]
            corner = (left - part.left) * scale, (top - part.top) * scale
            image.paste(_pixels(planes[..., : tile * scale, : tile * scale], header), corner)
    return image


def _magnified_alpha(plane: Image.Image, part: Box, scale: int) -> Image.Image:
    """Bilinear, which keeps flat areas exact. The margin makes a part agree with the whole."""
    around = Box(part.left - 1, part.top - 1, part.width + 2, part.height + 2).overlap(Box(0, 0, *plane.size))
    assert around
    magnified = crop(plane, *around).resize(around.times(scale).size, Image.Resampling.BILINEAR)
    return crop(magnified, *part.within(around).times(scale))


def _fade(section: Box, part: Box, scale: int) -> Image.Image:
    """A mask for a part of a section, which fades it in over the sections to its left and above it."""
    left, top, width, height = part.times(scale)
    across, down = (
        np.minimum((np.arange(start, start + length, dtype=np.float32) + 0.5) / (OVERLAP * scale), 1)
        if follows
        else np.ones(length, np.float32)
        for start, length, follows in ((left, width, section.left), (top, height, section.top))
    )
    mask, band = np.tile(np.rint(255 * across).astype(np.uint8), (height, 1)), OVERLAP * scale
    mask[:band] = np.rint(255 * np.outer(down[:band], across))
    return Image.fromarray(mask)


def decode_image(
    model: LoadedModel,
    file: ClgFile,
    scale: int = 1,
    region: Box | None = None,
    *,
    self_similar: bool = True,
    progress: bool = False,
) -> Image.Image:
    """`self_similar` off sets the self-referring weights to zero, to measure what they are worth."""
    header, image = file.header, None
    notch, region = torch.tensor([header.notch]), region or Box(0, 0, header.width, header.height)
    needed = [(index, box, shared) for index, box in enumerate(file.boxes) if (shared := box.overlap(region))]
    with exact_arithmetic():
        for index, box, shared in tqdm(needed, "decoding", unit="section", delay=2, leave=False, disable=not progress):
            weave = model.network.weave(read_code(model, file.payload(index), notch, *box.size), notch)
            part = shared.within(box)
            piece = _render(weave if self_similar else weave._replace(weights=0 * weave.weights), header, part, scale)
            if header.alpha:
                piece.putalpha(_magnified_alpha(alpha.unpack(file.alpha(index), *box.size), part, scale))
            if len(needed) == 1:
                image = piece
                continue
            # Made only now, so that a forged size fails at its first section and costs no memory.
            image = image or Image.new(header.mode, region.times(scale).size)
            image.paste(piece, shared.within(region).times(scale)[:2], _fade(box, part, scale))
    assert image is not None
    if header.profile:
        image.info["icc_profile"] = header.profile
    if header.place:
        image.info[geo.INFO_KEY] = header.place.of_part(region, scale)
    return image
