"""The codec's speed, and what its parts are worth."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from PIL import Image

from collage.arrays.extent import Grid
from collage.baselines.standard import StandardCodec
from collage.codec import decode, encode
from collage.codec.format import entropy
from collage.codec.format.container import ClgFile
from collage.codec.reader import Reader, View
from collage.codec.runtime.model import Model
from collage.codec.runtime.store import open_model
from collage.codec.runtime.stream import CodedPlanes, read_codes
from collage.codec.runtime.workers import Workers
from collage.evaluation import metrics
from collage.evaluation.methods import timed


def speed(image: Image.Image, options: Mapping[str, Any]) -> dict[str, float]:
    """Time the codec at its default quality, beside AVIF and JPEG 2000 at similar rates.

    Args:
        image: The image to encode and decode.
        options: Our encoder's `effort` and `model`.

    Returns:
        Our seconds to encode and decode, their ratios to those of the peers, and the ratio of a
        whole decode to one at an eighth of the size.
    """
    data, encode_seconds = timed(partial(encode, image, **options), patience=1.5)
    avif = StandardCodec("avif", 52)
    avif_data, avif_encode_seconds = timed(partial(avif.encode, image), patience=1.5)

    _, decode_seconds = timed(partial(decode, data, model=options["model"]), patience=1)
    _, avif_decode_seconds = timed(partial(avif.decode, avif_data))
    jpeg2000 = StandardCodec("jpeg2000", 0.8)
    _, jpeg2000_decode_seconds = timed(partial(jpeg2000.decode, jpeg2000.encode(image)))
    _, eighth_seconds = timed(partial(decode, data, scale=1 / 8, model=options["model"]))
    return {
        "encode_s": encode_seconds,
        "decode_s": decode_seconds,
        "encode_over_avif": encode_seconds / avif_encode_seconds,
        "decode_over_avif": decode_seconds / avif_decode_seconds,
        "decode_over_jpeg2000": decode_seconds / jpeg2000_decode_seconds,
        "whole_over_eighth": decode_seconds / eighth_seconds,
    }


def without_self_reference(model: Model, file: ClgFile) -> Image.Image:
    """Decode a file with the weights of the self-referring term set to zero.

    The model was trained with that term, so the loss in quality overstates what it is worth.
    """
    grid = Grid(file.layout.size, 1)
    with Workers() as workers:
        changed = Reader(model.without_self_reference(), file, workers)
        return View(changed, grid, grid.whole).picture().image


class _CountingReader(entropy.SymbolReader):
    """Adds up the ideal code length of the symbols that it reads."""

    bits = 0.0

    def read(self, runs: entropy.Runs) -> entropy.Sparse:
        symbols = super().read(runs)
        self.bits += self.coders.cost(runs.indexes, symbols.dense(len(runs.indexes)))
        return symbols


def estimated_bits(model: Model, file: ClgFile) -> float:
    """Return the bits that the first section's symbols cost, according to the model's tables."""
    reader = _CountingReader(model.coders, file.payload(0))
    header = file.header
    with Workers() as workers:
        stream = CodedPlanes(reader, file.boxes[0].size, header.step_index)
        read_codes(model, [stream], header.perceptual, workers)
    return reader.bits


def worth_of_parts(image: Image.Image, options: Mapping[str, Any]) -> dict[str, float]:
    """Measure the self-referring term, the entropy coder and magnified decoding.

    Args:
        image: The image to measure on.
        options: Our encoder's `effort` and `model`.

    Returns:
        At two rates, the dB that the self-referring term adds, and the percentage by which the
        coded symbols exceed the model's estimate. At 2× and 4×, the dB by which a magnified decode
        beats Lanczos enlargement.
    """
    model = open_model(options["model"])
    figures = {}
    for bpp in (0.4, 0.96):
        data = encode(image, bpp=bpp, **options)
        file = ClgFile(data)
        with_term = metrics.psnr(image, decode(data, model=options["model"]))
        without_term = metrics.psnr(image, without_self_reference(model, file))
        figures[f"self_similarity_db_at_{bpp}"] = with_term - without_term
        coded_over_estimate = 8 * len(file.payload(0)) / estimated_bits(model, file)
        figures[f"percent_over_estimate_at_{bpp}"] = 100 * (coded_over_estimate - 1)
    for scale in (2, 4):
        figures[f"db_over_lanczos_at_{scale}x"] = _gain_over_lanczos(image, scale, options)
    return figures


def _gain_over_lanczos(image: Image.Image, scale: int, options: Mapping[str, Any]) -> float:
    """Encode a reduced copy of the image, and compare two ways of restoring its size, in dB."""
    data = encode(image.reduce(scale), bpp=2.0, **options)
    magnified = decode(data, scale=scale, model=options["model"])
    plain = decode(data, model=options["model"])
    enlarged = plain.resize(magnified.size, Image.Resampling.LANCZOS)
    # `reduce` rounds sizes up, so both may be a little larger than the image.
    box = (0, 0, *image.size)
    return metrics.psnr(image, magnified.crop(box)) - metrics.psnr(image, enlarged.crop(box))
