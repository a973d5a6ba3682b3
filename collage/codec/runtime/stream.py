"""Three planes of one section, to a stream of the range coder and back."""

from collections.abc import Sequence

import numpy as np

from collage.codec.format.base import read_planes, write_planes
from collage.codec.format.entropy import DAMAGED, Reader, Runs, Sparse, Writer
from collage.codec.format.header import Perceptual
from collage.codec.model.blocks import BLOCK, blocks
from collage.codec.model.layout import FINE
from collage.codec.model.steps import MAX_OFFSET, Steps
from collage.codec.runtime.context import Band
from collage.codec.runtime.model import Code, Model, Plan
from collage.codec.runtime.quantiser import Quantiser
from collage.codec.runtime.workers import Workers
from collage.support.errors import CollageError


def make_plan(
    model: Model, planes: np.ndarray, valid: np.ndarray | None, steps: Steps, workers: Workers
) -> Plan:
    """planes: float32 (3, height, width) in steps, of any size. valid: which pixels count, or None for all."""
    _, height, width = planes.shape
    if height % BLOCK or width % BLOCK:
        planes = np.pad(planes, ((0, 0), (0, -height % BLOCK), (0, -width % BLOCK)), "edge")
    plan = model.analyse(planes, steps, workers)
    # Patches that lie wholly in the padding, or under a mask, need no detail.
    rows, columns = ((side + FINE.size * 3 // 2 - 1) // FINE.size for side in (height, width))
    plan.fine.values[rows:] = plan.fine.values[:, columns:] = 0
    if valid is not None and not valid.all():
        margin, padding = (
            FINE.size // 2,
            [
                FINE.size * cells - side
                for cells, side in zip(plan.fine.values.shape, valid.shape, strict=False)
            ],
        )
        shifted = np.pad(valid, [(margin, margin + rest) for rest in padding])
        corners: np.ndarray = np.asarray(
            shifted.reshape(len(shifted) // FINE.size, FINE.size, -1, FINE.size).any((1, 3))
        )
        plan.fine.values[
            ~(corners[1:, 1:] | corners[1:, :-1] | corners[:-1, 1:] | corners[:-1, :-1])
        ] = 0
    return plan


def write_code(
    model: Model,
    writer: Writer,
    base: np.ndarray,
    levels: Sequence[Sequence[np.ndarray]],
    steps: Steps,
    with_offsets: bool,
    workers: Workers,
) -> Code:
    """levels: the coarse and the fine one's arguments to `Quantiser`."""
    write_planes(writer, np.concatenate([base, steps.offsets[None]]) if with_offsets else base)
    coarse, fine = (Quantiser(writer, *level) for level in levels)
    return model.code(base, steps, coarse, fine, workers)


def read_code(
    model: Model,
    reader: Reader,
    size: tuple[int, int],
    step_index: int,
    perceptual: Perceptual | None,
    workers: Workers,
    groups: int | None = None,
) -> tuple[Code, Steps]:
    """size: the section's (width, height). groups: how many of the fine level's to read; by default all."""

    def read(band: Band) -> Sparse:
        runs = Runs(band.indexes, reader.quiet)
        with band.turn:
            return reader.read(runs)

    planes = read_planes(reader, 4 if perceptual else 3, *blocks(*size))
    steps = (
        Steps(step_index, planes[3], perceptual[:2])
        if perceptual
        else Steps.flat(step_index, *size)
    )
    if np.abs(steps.offsets).max() > MAX_OFFSET:
        raise CollageError(DAMAGED)
    code = model.code(planes[:3], steps, read, read, workers, reader.banded, groups)
    if groups is None:
        reader.finish()
    return code, steps
