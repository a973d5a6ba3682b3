"""The codec's speed, and what its parts are worth."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from PIL import Image

from collage.arrays.extent import Grid
from collage.baselines.standard import StandardCodec
from collage.codec import decode, encode
from collage.codec.decoder import Decoder
from collage.codec.format.container import ClgFile
from collage.codec.format.entropy import Reader, Runs, Sparse
from collage.codec.runtime.model import Model
from collage.codec.runtime.store import open_model
from collage.codec.runtime.stream import read_code
from collage.codec.runtime.workers import Workers
from collage.evaluation import metrics
from collage.evaluation.methods import timed


def speed(image: Image.Image, options: Mapping[str, Any]) -> dict[str, float]:
    """Seconds at the default quality, and their ratios to a peer's at a like rate."""
    avif, jpeg2000 = StandardCodec("avif", 52), StandardCodec("jpeg2000", 0.8)
    ours, encode_s = timed(partial(encode, image, **options), patience=1.5)
    theirs, avif_s = timed(partial(avif.encode, image), patience=1.5)
    decode_s = timed(partial(decode, ours, model=options["model"]), patience=1)[1]
    return {
        "encode_s": encode_s,
        "decode_s": decode_s,
        "encode_over_avif": encode_s / avif_s,
        "decode_over_avif": decode_s / timed(partial(avif.decode, theirs))[1],
        "decode_over_jpeg2000": decode_s
        / timed(partial(jpeg2000.decode, jpeg2000.encode(image)))[1],
        "whole_over_eighth": decode_s
        / timed(partial(decode, ours, scale=1 / 8, model=options["model"]))[1],
    }


def without_self_reference(model: Model, file: ClgFile) -> Image.Image:
    """The picture with the collage's weights set to zero. The model was trained with them, so this flatters them."""
    grid = Grid((file.header.width, file.header.height), 1)
    with Workers() as workers:
        changed = model.without_self_reference()
        return Decoder(changed, file, workers).image(grid, grid.whole)


class _Accountant(Reader):
    bits = 0.0

    def read(self, runs: Runs) -> Sparse:
        symbols = super().read(runs)
        self.bits += self.coders.cost(runs.indexes, symbols.dense(len(runs.indexes)))
        return symbols


def estimated_bits(model: Model, file: ClgFile) -> float:
    """What the model's tables say that the symbols of the first section cost."""
    reader, header = _Accountant(model.coders, file.payload(0)), file.header
    with Workers() as workers:
        read_code(model, reader, file.boxes[0].size, header.step_index, header.perceptual, workers)
    return reader.bits


def collage(image: Image.Image, options: Mapping[str, Any]) -> dict[str, float]:
    """What the self-referring term and magnified decoding are worth, and how near the coder comes to the model."""
    model, figures, decoded = (
        open_model(options["model"]),
        {},
        partial(decode, model=options["model"]),
    )
    for bpp in (0.4, 0.96):
        file = ClgFile(data := encode(image, bpp=bpp, **options))
        on, off = (
            metrics.psnr(image, picture)
            for picture in (decoded(data), without_self_reference(model, file))
        )
        figures[f"self_similarity_db_at_{bpp}"] = on - off
        figures[f"percent_over_estimate_at_{bpp}"] = 100 * (
            8 * len(file.payload(0)) / estimated_bits(model, file) - 1
        )
    for scale in (2, 4):
        small = image.reduce(scale)
        data, whole = encode(small, bpp=2.0, **options), (0, 0, *image.size)
        enlarged = decoded(data).resize(
            (scale * small.width, scale * small.height), Image.Resampling.LANCZOS
        )
        direct, plain = (
            metrics.psnr(image, picture.crop(whole))
            for picture in (decoded(data, scale=scale), enlarged)
        )
        figures[f"db_over_lanczos_at_{scale}x"] = direct - plain
    return figures
