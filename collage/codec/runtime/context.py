"""The walk of the context model: its passes over the checkerboard, each cut into bands that run side by side."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import lru_cache, partial
from itertools import accumulate, pairwise
from threading import Event
from typing import NamedTuple

import numpy as np

from collage.codec.format.entropy import Sparse
from collage.codec.model.layout import BAND_CELLS, UNIT, Level
from collage.codec.model.model_file import Tensors, part_of
from collage.codec.runtime.passes import FloatPass, Pass, Start
from collage.codec.runtime.workers import Workers, spans


class Band(NamedTuple):
    """Some cells of one pass, which takes one group of coefficients on one colour of the checkerboard.

    cells: their numbers in row-major order. indexes: uint8 (cell, coefficient). means: the same shape, or None.
    turn: the bands run side by side, but enter this one after another, in order.
    """

    cells: np.ndarray
    coefficients: slice
    indexes: np.ndarray
    means: np.ndarray | None
    turn: AbstractContextManager[None]


# Quantises and writes a band's symbols, or reads them.
CodeBand = Callable[[Band], Sparse]


@lru_cache(maxsize=8)
def _checkerboard(rows: int, columns: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each colour its cells, and for each of those its own number and its four neighbours'.

    The number after the last cell's stands for all that lie outside.
    """
    black = np.indices((rows, columns)).sum(0) % 2 == 0
    number = np.pad(
        np.arange(rows * columns).reshape(rows, columns), 1, constant_values=rows * columns
    )
    around = np.stack(
        [
            number[y : y + rows, x : x + columns]
            for y, x in ((1, 1), (0, 1), (1, 0), (1, 2), (2, 1))
        ],
        2,
    )
    return [(np.flatnonzero(colour), around[colour].astype(np.int64)) for colour in (black, ~black)]


def as_rows(matrix: np.ndarray) -> np.ndarray:
    """A view with one item for each row. NumPy moves those several times as fast as it does short rows."""
    return matrix.view(f"V{matrix.shape[1] * matrix.itemsize}")[:, 0]


@contextmanager
def _turn(before: Event | None, own: Event) -> Iterator[None]:
    if before:
        before.wait()
    yield
    own.set()


class ContextModel:
    def __init__(self, level: Level, tensors: Tensors, in_bytes: bool) -> None:
        self._start, self._kind = Start(tensors, in_bytes), Pass if in_bytes else FloatPass
        groups = [slice(*ends) for ends in pairwise(accumulate(level.groups, initial=0))]
        self._passes = [
            self._kind(
                part_of(tensors, f"passes.{number}"),
                groups[number // 2],
                number // 2 < level.signed,
            )
            for number in range(2 * len(groups))
        ]

    def __call__(
        self,
        dc: np.ndarray,
        factors: np.ndarray,
        conditions: np.ndarray,
        code: CodeBand,
        workers: Workers,
        banded: bool = True,
        groups: int | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The latents of the first `groups` groups and the last messages, both float32 (row, column, ·).

        dc: (3, row, column). factors and conditions: (row, column, ·). banded: false where a pass is a single band.
        """
        (_, rows, columns), passes = dc.shape, self._passes[: groups and 2 * groups]
        board, latents = (
            _checkerboard(rows, columns),
            np.zeros((rows * columns, passes[-1].coefficients.stop), "f4"),
        )
        bands = [spans(len(cells), BAND_CELLS if banded else rows * columns) for cells, _ in board]
        given = [part.reshape(rows * columns, -1) for part in (_gradients(dc, factors), conditions)]
        states: dict[tuple[int, int], np.ndarray] = {}
        messages = np.tile(self._kind.silence, (rows * columns + 1, self._start.width))

        def start(key: tuple[int, int]) -> None:
            cells = board[key[0]][0][bands[key[0]][key[1]]]
            states[key], messages[cells] = self._start(*(part.take(cells, 0) for part in given))

        workers.each(
            start, [(half, number) for half in range(2) for number in range(len(bands[half]))]
        )

        def run(now: Pass, half: int, turns: list[Event], number: int) -> None:
            try:
                cells, around = (part[bands[half][number]] for part in board[half])
                states[half, number], kept, indexes, *means = now.predict(
                    states[half, number], messages, around
                )
                turn = _turn(turns[number - 1] if number else None, turns[number])
                symbols = code(
                    Band(cells, now.coefficients, indexes, means[0] if means else None, turn)
                )
            finally:
                turns[number].set()  # so that a failure keeps nobody waiting
            if means:
                means[0].ravel()[symbols.places] += symbols.values.astype(np.float32)
                as_rows(latents[:, now.coefficients])[cells] = as_rows(means[0])
            else:
                cell, coefficient = np.divmod(symbols.places, indexes.shape[1])
                latents[:, now.coefficients][cells.take(cell), coefficient] = symbols.values
            as_rows(messages)[cells] = as_rows(now.inform(kept, symbols, *means))

        for number, now in enumerate(passes):
            count = len(bands[number % 2])
            workers.each(
                partial(run, now, number % 2, [Event() for _ in range(count)]), range(count)
            )
        last = (
            np.subtract(messages[:-1], self._kind.silence, dtype=np.float32)
            / self._kind.message_unit
        )
        return latents.reshape(rows, columns, -1), last.reshape(rows, columns, -1)


def snapped(values: np.ndarray) -> np.ndarray:
    """float32, on the grid."""
    return (np.rint(values * UNIT) / UNIT).astype(np.float32, copy=False)


def _gradients(dc: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """(row, column, 24): how far the eight neighbours' DC values lie from each cell's own, in its own step."""
    (_, rows, columns), padded = dc.shape, np.pad(dc, ((0, 0), (1, 1), (1, 1)), "edge")
    around = [
        padded[:, y : y + rows, x : x + columns] - dc
        for y in range(3)
        for x in range(3)
        if (y, x) != (1, 1)
    ]
    return np.ascontiguousarray(
        snapped(np.concatenate(around) / factors[..., 0]).transpose(1, 2, 0)
    )
