"""The way into the codec: from an open image and what was asked for, to the bytes of a file."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import Protocol

import numpy as np

from collage.codec.format.header import MAX_STEP_INDEX, Header
from collage.codec.format.quality import step_index
from collage.codec.format.sections import raster_sections
from collage.codec.graphics import least_exact_size
from collage.codec.opening import parse_clg
from collage.codec.options import BPP_TOLERANCE, Options
from collage.codec.pictures.encoder import PictureEncoder, step_index_for
from collage.codec.rasters.encoder import RasterEncoder
from collage.codec.runtime.model import Model
from collage.codec.runtime.store import open_model
from collage.evaluation.methods import nearest_setting
from collage.images.bands import MAX_CLASSES, alpha_looks_like_data, is_class_map
from collage.images.inputs import Input
from collage.images.layout import GREY
from collage.images.picture import to_picture
from collage.images.picture_source import PictureSource
from collage.images.raster import Source
from collage.images.row_buffer import rows_per_chunk
from collage.images.stripping import stripped
from collage.support.errors import CollageError, Note

_SEARCH_TOLERANCE = 0.007  # The search for a size stops once it is this near.
_TYPICAL_STEP_INDEX = 2000
_TINY_FILE_BYTES = 256  # A file this small is mostly header, so it gets no warning about its size.
_CLASS_SAMPLE_ROWS = 256
_MIN_PIXELS_PER_CLASS = 16  # With fewer, any small picture would pass for a class map.


class Encoder(Protocol):
    """Codes one image, at any step."""

    header: Header

    def encode(self, step_index: int, rounds: int = 0, keep_size: bool = False) -> Iterator[bytes]:
        """Yield the file piece by piece.

        Args:
            step_index: The quantiser's step.
            rounds: The rounds of refinement.
            keep_size: Whether refinement should lower the error and leave the size as it is.
        """


def encode_input(opened: Input, options: Options, note: Note) -> Iterator[bytes]:
    """Yield the .clg file of an image, piece by piece.

    Args:
        opened: The image.
        options: What was asked for.
        note: Told of whatever is dropped, guessed or missed.

    Raises:
        CollageError: If a bound was asked for, and the image could not be read as it is stored.
    """
    obstacles = [*opened.findings.reductions, *opened.findings.doubts]
    if options.is_bounded and obstacles:
        raise CollageError(f"it cannot be stored with an error bound: {obstacles[0]}")
    opened.findings.report(note)

    source = stripped(opened.source) if options.strip else opened.source
    options.check_band_count(len(source.layout.bands))
    model = open_model(options.model)
    # Warnings about a lossy picture are held back, since a lossless file may still replace it.
    notes: list[str] = []
    encoder = choose_encoder(model, source, options, note, notes.append)
    pieces: Iterable[bytes]
    if options.bpp is None:
        pieces = encoder.encode(encoder.header.step_index, options.rounds)
    else:
        pieces = [_encode_to_rate(encoder, options.bpp, options.rounds, notes.append)]

    is_lossy = encoder.header.max_error != 0
    if isinstance(encoder, PictureEncoder):
        pieces = [b"".join(pieces)]
        exact = _exact_if_smaller(model, source, options, pieces[0])
        if exact:
            pieces = [exact]
            notes.clear()
            is_lossy = False
    for message in notes:
        note(message)
    size = 0
    for piece in pieces:
        size += len(piece)
        yield piece

    if is_lossy and opened.file_bytes and size > max(opened.file_bytes, _TINY_FILE_BYTES):
        note(
            f"the lossy file is larger than its source, {size:,} bytes against "
            f"{opened.file_bytes:,}"
        )


def _exact_if_smaller(model: Model, source: Source, options: Options, lossy: bytes) -> bytes | None:
    """Return a picture's lossless file if that is no larger than its lossy one, as on graphics."""
    layout = source.layout
    least_size = 0.0
    for box in raster_sections(*layout.size, len(layout.bands)):
        least_size += least_exact_size(source.read(box).samples, len(lossy) - least_size)
        if least_size >= len(lossy):
            return None
    encoder = RasterEncoder(
        model, source, _lossless(options), note=lambda _: None, in_place_of=parse_clg(lossy).header
    )
    exact = b"".join(encoder.encode(encoder.header.step_index))
    return exact if len(exact) <= len(lossy) else None


def _lossless(options: Options) -> Options:
    return replace(options, quality=None, bpp=None, max_error=0, tune="psnr")


def choose_encoder(
    model: Model, source: Source, options: Options, note: Note, note_if_lossy: Note
) -> Encoder:
    """Decide how an image is coded.

    The choice follows from the samples, their metadata and the options, and never from the format
    of a file or from the way in which the image arrived. The picture coder takes plain 8-bit
    pictures for which no error in units is asked. The raster coder takes all else, as it is stored.
    """
    layout = source.layout
    if options.aims_in_units or not _may_be_picture(source, options):
        return RasterEncoder(model, source, options, note)

    if options.bpp is None and _holds_classes(source):
        if not layout.colormap:
            note("its values look like classes, and are kept exact")
        return RasterEncoder(model, source, options, note, all_exact=True)

    if layout.colormap:
        note_if_lossy("a lossy file does not keep the palette; --max-error 0 does")
    picture = to_picture(source, options.bits, note)
    if options.bpp is None and step_index_for(picture, options) < step_index(100):
        # It is so faint that only a lossless file is fine enough.
        return RasterEncoder(model, picture, _lossless(options), note)
    return PictureEncoder(model, picture, options, note_if_lossy)


def _may_be_picture(source: Source, options: Options) -> bool:
    layout = source.layout
    if layout.alpha is not None and options.alpha == "band":
        return False
    if layout.is_plain_picture:
        return True
    if layout.colormap:
        return layout.dtype == "uint8" and not layout.has_gis_metadata and not layout.hidden_bands
    # The raster coder would take such an alpha for a measurement, and change it.
    if options.keep_alpha and isinstance(source, PictureSource) and layout.alpha is not None:
        return alpha_looks_like_data(source.central_alpha())
    return False


def _holds_classes(source: Source) -> bool:
    """Return whether a grey or palette image looks like a map of two or more classes."""
    layout = source.layout
    if layout.labels != GREY and not layout.colormap:
        return False
    most_classes = 256 if layout.colormap else MAX_CLASSES
    stride = layout.height // _CLASS_SAMPLE_ROWS + 1
    is_present = np.zeros(256, bool)
    sampled_rows = []
    for strip in layout.whole.strips(min(rows_per_chunk(layout), _CLASS_SAMPLE_ROWS)):
        values = source.read(strip, [0]).samples[0]
        is_present[values] = True
        if is_present.sum() > most_classes:
            return False
        first_row = -strip.top % stride  # so that every `stride`-th row of the image is taken
        sampled_rows.append(values[first_row::stride].copy())
    count = int(is_present.sum())
    if count < 2 or layout.width * layout.height < _MIN_PIXELS_PER_CLASS * count:
        return False
    sample = np.concatenate(sampled_rows)
    return is_class_map(sample, np.ones(sample.shape, bool))


def _encode_to_rate(encoder: Encoder, bpp: float, rounds: int, note: Note) -> bytes:
    """Return the file that comes nearest to `bpp` bits per pixel."""
    pixels = encoder.header.layout.width * encoder.header.layout.height
    wanted_bytes = max(min(bpp, 1e9) * pixels / 8, 1)

    @cache
    def unrefined(index: int) -> bytes:
        return b"".join(encoder.encode(index))

    from_small_to_large = range(MAX_STEP_INDEX, -1, -1)
    best_index = nearest_setting(
        lambda index: len(unrefined(index)),
        wanted_bytes,
        from_small_to_large,
        _TYPICAL_STEP_INDEX,
        _SEARCH_TOLERANCE,
    )
    data = unrefined(best_index)
    if rounds:
        refined = b"".join(encoder.encode(best_index, rounds, keep_size=True))
        allowed_miss = max(abs(len(data) - wanted_bytes), BPP_TOLERANCE * wanted_bytes)
        if abs(len(refined) - wanted_bytes) <= allowed_miss:
            data = refined

    reached = 8 * len(data) / pixels
    if abs(reached - bpp) > BPP_TOLERANCE * bpp:
        note(f"this image cannot be coded at {bpp:g} bpp; the nearest is {reached:.4g}")
    return data
