"""Small planes of whole numbers, coded with no network: the base, and the offsets of the step.

They are filled in from coarse to fine. Each value is predicted from known ones on both sides of it, and its
table follows from how much those differ and how badly they were themselves predicted.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from collage.codec.format.entropy import (
    DAMAGED,
    MAX_SYMBOL,
    Coders,
    EarlyReader,
    Reader,
    Runs,
    Writer,
)
from collage.codec.model.tables import COUNT
from collage.support.errors import CollageError

MAX_BASE = MAX_SYMBOL // 4
GAINS = np.array(
    [1, 2, 3, 4, 6, 8, 10, 12, 15, 18, 22, 27, 33, 40, 50, 64]
)  # from an expected error to 256ths
FIRST_TABLE = COUNT - 8

# From a stage's places, and their predictions and expected errors (plane, place), to their residuals.
Code = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@lru_cache(maxsize=16)
def _stages(rows: int, columns: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Each stage's places, and known places (line, side, place) on either side of them along two lines.

    At each halving of the spacing come first the centres of the known squares, then the middles of their sides.
    """
    points, stages = np.indices((rows, columns)).reshape(2, -1).T, []
    for shift in reversed(range((max(rows, columns) - 1).bit_length())):
        odd = np.where((points % 2**shift).any(1), 0, (points >> shift & 1).sum(1))
        for count, lines in ((2, [[1, 1], [1, -1]]), (1, [[1, 0], [0, 1]])):
            centres, steps = points[odd == count], np.array(lines)[:, None, None] << shift
            around = np.concatenate([centres - steps, centres + steps], 1)
            inside, known = (
                ((around >= 0) & (around < (rows, columns))).all(3),
                around @ np.array([columns, 1]),
            )
            # At an edge, one side stands for both, and a line with more sides inside stands for the other.
            known, sides = np.where(inside, known, known[:, ::-1]), inside.sum(1, keepdims=True)
            if len(centres):
                stages.append(
                    (
                        centres @ np.array([columns, 1]),
                        np.where(sides < sides[::-1], known[::-1], known),
                    )
                )
    return stages


def _walk(first: np.ndarray, rows: int, columns: int, code: Code) -> np.ndarray:
    values = np.repeat(first.astype(np.int64)[:, None], rows * columns, 1)
    errors = np.zeros_like(values)
    for places, around in _stages(rows, columns):
        known = values[:, around]
        changes = np.abs(known[:, :, 0] - known[:, :, 1])
        weights = (
            changes[:, ::-1] + changes.sum(1, keepdims=True) // 4 + 1
        )  # the calmer line counts more
        predicted = ((known.sum(2) * weights).sum(1) + weights.sum(1)) // (2 * weights.sum(1))
        expected = (np.abs(known - predicted[:, None, None]) + errors[:, around]).sum((1, 2)) + 4
        residuals = code(places, predicted, expected)
        values[:, places], errors[:, places] = predicted + residuals, np.abs(residuals)
        if np.abs(values[:, places]).max() > MAX_BASE:
            raise CollageError(DAMAGED)
    return values.reshape(-1, rows, columns)


def _indexes(coders: Coders, expected: np.ndarray, gains: np.ndarray | int) -> np.ndarray:
    return coders.indexes_for(expected * GAINS[gains])


def write_planes(writer: Writer, planes: np.ndarray) -> None:
    """planes: whole numbers (plane, row, column) within ±MAX_BASE."""
    count, rows, columns = planes.shape
    flat, coders, stages = planes.reshape(count, -1), writer.coders, []

    def note(places: np.ndarray, predicted: np.ndarray, expected: np.ndarray) -> np.ndarray:
        stages.append((expected, residuals := (flat[:, places] - predicted).astype(np.int32)))
        return residuals

    _walk(flat[:, 0], rows, columns, note)
    writer.write(Runs(np.full(count, FIRST_TABLE, np.uint8)), flat[:, 0].astype(np.int32))
    if not stages:
        return
    gains = np.zeros((count, 1), int)
    for plane, (expected, residuals) in enumerate(np.concatenate(stages, 2).swapaxes(0, 1)):
        costs = [
            coders.cost(_indexes(coders, expected, gain), residuals) for gain in range(len(GAINS))
        ]
        gains[plane] = best = int(np.argmin(costs))
        writer.write_choice(best, len(GAINS))
    for expected, residuals in stages:
        writer.write(Runs(_indexes(coders, expected, gains)), residuals)


def read_planes(reader: Reader, count: int, rows: int, columns: int) -> np.ndarray:
    """The inverse of `write_planes`."""
    if isinstance(reader, EarlyReader):
        return np.stack([_read_early(reader, rows, columns) for _ in range(count)])
    first = reader.read(Runs(np.full(count, FIRST_TABLE, np.uint8))).dense(count)
    gains = np.array(
        [[reader.read_choice(len(GAINS))] for _ in range(count * (rows * columns > 1))]
    )

    def read(places: np.ndarray, predicted: np.ndarray, expected: np.ndarray) -> np.ndarray:
        return reader.read(Runs(_indexes(reader.coders, expected, gains))).dense(*expected.shape)

    return _walk(first, rows, columns, read)


def _read_early(reader: EarlyReader, rows: int, columns: int) -> np.ndarray:
    """Versions 1 and 2 have one table a plane, and predict from the left and from above."""
    plane = reader.read_run(reader.read_choice(COUNT), rows * columns).tolist()
    for place in range(1, len(plane)):
        left = plane[place - 1 if place % columns else place - columns]
        plane[place] += (left + (plane[place - columns] if place >= columns else left) + 1) >> 1
    if max(map(abs, plane)) > 4095:
        raise CollageError(DAMAGED)
    return np.reshape(plane, (rows, columns))
