"""From three planes of one section to a stream of the range coder, and back."""

from collections.abc import Sequence
from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from collage.codec.format.entropy import DAMAGED, Runs, Sparse, SymbolReader, SymbolWriter
from collage.codec.format.header import Perceptual
from collage.codec.model.blocks import BLOCK, blocks
from collage.codec.model.layout import FINE
from collage.codec.model.steps import MAX_OFFSET, Steps
from collage.codec.runtime.context import Stripe
from collage.codec.runtime.kernel_check import check_kernels
from collage.codec.runtime.model import Code, Model, Plan
from collage.codec.runtime.quantiser import Quantiser
from collage.codec.runtime.workers import Workers
from collage.support.errors import CollageError

_OVERHANG = FINE.size // 2  # pixels by which a patch reaches beyond its cell on every side


def make_plan(
    model: Model, planes: np.ndarray, valid: np.ndarray | None, steps: Steps, workers: Workers
) -> Plan:
    """Analyse planes of any size into what their code should be.

    Args:
        model: The codec model.
        planes: float32 (3, height, width), in units of the step.
        valid: Booleans (height, width) that say which pixels matter, or None if all do.
        steps: The quantiser's steps.
        workers: The threads to use.

    Returns:
        The plan of the planes, padded to whole blocks. Patches that lie wholly in the padding or
        on invalid pixels get no detail.
    """
    _, height, width = planes.shape
    extra_rows = -height % BLOCK
    extra_columns = -width % BLOCK
    if extra_rows or extra_columns:
        planes = np.pad(planes, ((0, 0), (0, extra_rows), (0, extra_columns)), "edge")
    plan = model.analyse(planes, steps, workers)

    detail = plan.fine.values
    detail[_patches_touching(height) :] = 0
    detail[:, _patches_touching(width) :] = 0
    if valid is not None and not valid.all():
        padded_valid = np.pad(valid, ((0, extra_rows), (0, extra_columns)))
        detail[~_patches_with_valid_pixels(padded_valid)] = 0
    return plan


def _patches_touching(length: int) -> int:
    """How many fine patches along an axis cover any of its first `length` pixels."""
    return (length + _OVERHANG + FINE.size - 1) // FINE.size


def _patches_with_valid_pixels(valid: np.ndarray) -> np.ndarray:
    """Booleans (row, column): whether a fine cell's patch covers any valid pixel."""
    # A patch is made of four squares, which are centred on the corners of its cell.
    shifted = np.pad(valid, _OVERHANG)
    squares = shifted.reshape(len(shifted) // FINE.size, FINE.size, -1, FINE.size)
    corners = np.asarray(squares.any((1, 3)))
    return corners[:-1, :-1] | corners[:-1, 1:] | corners[1:, :-1] | corners[1:, 1:]


def write_code(
    model: Model,
    writer: SymbolWriter,
    base: np.ndarray,
    levels: Sequence[Sequence[np.ndarray]],
    steps: Steps,
    with_offsets: bool,
    workers: Workers,
) -> Code:
    """Quantise a plan and write its symbols.

    Args:
        model: The codec model.
        writer: The stream to write to. The caller finishes it.
        base: Integers (3, height/32, width/32), as in `Plan`.
        levels: For the coarse and then the fine level, the values to quantise, which may be
            followed by their rate slopes. `Targets` is such a pair.
        steps: The quantiser's steps.
        with_offsets: Whether to store `steps.offsets`, as a perceptual file does.
        workers: The threads to use.

    Returns:
        The code, exactly as a decoder will read it.

    Raises:
        CollageError: If ONNX Runtime computes wrong results on this machine.
    """
    check_kernels()
    if with_offsets:
        writer.write_planes(np.concatenate([base, steps.offsets[None]]))
    else:
        writer.write_planes(base)
    coarse, fine = (Quantiser(writer, *level) for level in levels)
    (code,) = model.code([base], [steps], coarse, fine, workers)
    return code


class CodedPlanes(NamedTuple):
    """A stream to be read, with its section's (width, height) and its step index."""

    reader: SymbolReader
    size: tuple[int, int]
    step_index: int


def read_codes(
    model: Model,
    streams: Sequence[CodedPlanes],
    perceptual: Perceptual | None,
    workers: Workers,
    groups: int | None = None,
) -> list[tuple[Code, Steps]]:
    """Read what `write_code` wrote.

    Args:
        model: The model that the streams were written with.
        streams: One stream, or several that are so small that each of their passes is one stripe.
        perceptual: The header's perceptual settings, if it has any.
        workers: The threads to use.
        groups: How many groups of the fine level to read, as in `Model.code`. A stream's checksum
            can be checked only with the default, which reads all.

    Returns:
        Each stream's code, and the steps that it was quantised with.

    Raises:
        CollageError: If a stream is damaged.
    """
    readers = [stream.reader for stream in streams]
    bases, steps = zip(*(_read_base(stream, perceptual) for stream in streams), strict=True)
    read = partial(_read_stripe, readers)
    codes = model.code(bases, steps, read, read, workers, readers[0].striped, groups)
    if groups is None:
        for reader in readers:
            reader.finish()
    return list(zip(codes, steps, strict=True))


def _read_base(stream: CodedPlanes, perceptual: Perceptual | None) -> tuple[np.ndarray, Steps]:
    rows, columns = blocks(*stream.size)
    if perceptual is None:
        base = stream.reader.read_planes(3, rows, columns)
        return base, Steps.flat(stream.step_index, *stream.size)
    planes = stream.reader.read_planes(4, rows, columns)
    offsets = planes[3]
    if np.abs(offsets).max() > MAX_OFFSET:
        raise CollageError(DAMAGED)
    return planes[:3], Steps(stream.step_index, offsets, perceptual.tilts)


def _read_stripe(readers: Sequence[SymbolReader], stripe: Stripe) -> Sparse:
    """Read each section's part of a stripe from its own stream."""
    starts = [0, *accumulate(stripe.lengths)]
    runs = [
        Runs(stripe.indexes[start:stop], reader.first_table)
        for reader, (start, stop) in zip(readers, pairwise(starts), strict=True)
    ]
    with stripe.turn:
        parts = [reader.read(own) for reader, own in zip(readers, runs, strict=True)]
    if len(parts) == 1:
        return parts[0]
    per_cell = stripe.indexes.shape[1]
    places = [part.places + per_cell * start for part, start in zip(parts, starts, strict=False)]
    return Sparse(np.concatenate(places), np.concatenate([part.values for part in parts]))
