"""From a picture or a raster, and what was asked for, to the file."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from PIL import Image

from collage.codec.encoder import Encoder, step_index_for
from collage.codec.format.header import MAX_STEP_INDEX
from collage.codec.options import ROUNDS, Options
from collage.codec.quality import step_index
from collage.codec.rasters.encoder import RasterEncoder
from collage.codec.runtime.store import open_model
from collage.evaluation.methods import nearest_setting
from collage.images.bands import MAX_CLASSES, is_class_map
from collage.images.raster import InMemory, Source
from collage.support.errors import Note

RATE_TOLERANCE = 0.007
TYPICAL_STEP_INDEX = 2000


def encoded(
    source: Image.Image | Source, options: Options, note: Note, source_bytes: int | None = None
) -> Iterator[bytes]:
    """The file, piece by piece. An image is as `as_image` gives it. source_bytes: the size of the file it came from."""
    model, rounds, size = open_model(options.model), ROUNDS[options.effort], 0
    by_quality = options.bpp is None and not options.in_units
    if isinstance(source, Image.Image) and by_quality:
        if classes := source_bytes and _holds_classes(source):
            note("its values look like classes, and are kept exact")
        if classes or step_index_for(source, options) < step_index(
            100
        ):  # only lossless is finer than that
            options = replace(options, quality=None, max_error=0, tune="psnr")
    if isinstance(source, Image.Image) and (options.in_units or options.alpha == "band"):
        source = InMemory.of_image(source)
    encoder = (
        Encoder(model, source, options)
        if isinstance(source, Image.Image)
        else RasterEncoder(model, source, options, note)
    )
    pieces: Iterable[bytes]
    if options.bpp is None:
        pieces = encoder.pieces(encoder.step_index, rounds)
    else:
        pixels = encoder.header.width * encoder.header.height
        pieces = [data := _near(encoder, max(min(options.bpp, 1e9) * pixels / 8, 1), rounds)]
        if abs((reached := 8 * len(data) / pixels) - options.bpp) > 0.02 * options.bpp:
            note(f"this image cannot be coded at {options.bpp:g} bpp; the nearest is {reached:.4g}")
    for piece in pieces:
        size += len(piece)
        yield piece
    # Of a tiny file, the header alone may be the larger part.
    if source_bytes and size > max(source_bytes, 256) and options.max_error != 0:
        larger = (
            f"the lossy file is larger than its source, {size:,} bytes against {source_bytes:,}"
        )
        note(f"{larger}; for text and graphics, --max-error 0 is exact and often smaller")


def _holds_classes(image: Image.Image) -> bool:
    """As a grey file of labels does, of more than one."""
    if image.mode != "L" or len(image.getcolors(MAX_CLASSES) or ()) < 2:
        return False
    rows = np.asarray(image)[:: image.height // 256 + 1]
    return is_class_map(rows, np.ones(rows.shape, bool))


def _near(encoder: Encoder | RasterEncoder, size: float, rounds: int) -> bytes:
    """The file that comes nearest to `size` bytes."""
    tried = cache(lambda index: b"".join(encoder.pieces(index)))
    indexes = range(MAX_STEP_INDEX, -1, -1)
    index = nearest_setting(
        lambda index: len(tried(index)), size, indexes, TYPICAL_STEP_INDEX, RATE_TOLERANCE
    )
    plain = tried(index)
    if not rounds:
        return plain
    refined = b"".join(encoder.pieces(index, rounds, keep_size=True))
    return (
        refined if abs(len(refined) - size) <= max(abs(len(plain) - size), 0.02 * size) else plain
    )
