"""Running the context model: its passes over a checkerboard, in stripes that run in parallel.

`collage.codec.network.context` defines the model, and `passes.py` has its layers.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import lru_cache, partial
from threading import Event
from typing import NamedTuple

import numpy as np

from collage.codec.format.entropy import Sparse
from collage.codec.model.fixed_point import snap_to_grid
from collage.codec.model.layout import STRIPE_CELLS, Level
from collage.codec.model.model_file import Tensors, part_of
from collage.codec.runtime.passes import Embedding, PassLayers
from collage.codec.runtime.workers import Workers, spans

# The cells (down, across) whose messages a cell reads: itself, and then its four neighbours.
_CONTEXT_OFFSETS = ((0, 0), (-1, 0), (0, -1), (0, 1), (1, 0))


Shapes = tuple[tuple[int, ...], ...]  # the rows and the columns of cells in each section


class Known(NamedTuple):
    """What is known of a section's cells before their symbols.

    Attributes:
        dc: Shape (3, row, column), their DC values in the file's steps.
        factors: Shape (row, column, 1), each cell's step as a multiple of the file's.
        conditions: Shape (row, column, condition).
    """

    dc: np.ndarray
    factors: np.ndarray
    conditions: np.ndarray


class Stripe(NamedTuple):
    """Some cells of one pass, with the distributions of their symbols.

    Attributes:
        cells: Their numbers, in row-major order.
        coefficients: The group of coefficients that the pass codes.
        indexes: uint8 (cell, coefficient), the table of each symbol.
        means: float32 in the same shape, or None if all means are zero.
        turn: A context manager to hold while using the stream. Stripes run in parallel, and it
            makes each wait until the one before it is done with the stream.
        lengths: How many of the cells belong to each section.
    """

    cells: np.ndarray
    coefficients: slice
    indexes: np.ndarray
    means: np.ndarray | None
    turn: AbstractContextManager[None]
    lengths: tuple[int, ...]


# Gives a stripe's symbols. The encoder quantises and writes them, and the decoder reads them.
CodeStripe = Callable[[Stripe], Sparse]


def as_rows(matrix: np.ndarray) -> np.ndarray:
    """Return a 1-D view of a matrix, in which each row is one opaque item.

    Indexing such items with an array is several times as fast as indexing short rows.
    """
    row_bytes = matrix.shape[1] * matrix.itemsize
    return matrix.view(f"V{row_bytes}")[:, 0]


class _Half(NamedTuple):
    """The cells of one colour of the checkerboard."""

    cells: np.ndarray  # (cell,), their numbers
    neighbours: np.ndarray  # (cell, 5), the numbers of the cells whose messages they read
    lengths: tuple[int, ...]  # how many of the cells belong to each section


@dataclass
class _StripeState:
    """The cells of one stripe, and the states that they keep from pass to pass."""

    cells: np.ndarray
    neighbours: np.ndarray
    lengths: tuple[int, ...]
    states: np.ndarray = field(init=False)


class _Turns:
    """Lets the stripes of a pass use the stream one after another."""

    def __init__(self, stripes: int) -> None:
        self._finished = [Event() for _ in range(stripes)]

    @contextmanager
    def turn_of(self, stripe: int) -> Iterator[None]:
        if stripe > 0:
            self._finished[stripe - 1].wait()
        yield
        self.finish(stripe)

    def finish(self, stripe: int) -> None:
        self._finished[stripe].set()


class ContextModel:
    """The context model of one level.

    Args:
        level: The level that it codes.
        tensors: Its tensors.
        pass_type: The class for the layers of its passes.
    """

    def __init__(self, level: Level, tensors: Tensors, pass_type: type[PassLayers]) -> None:
        self._pass_type = pass_type
        self._embedding = Embedding(tensors, pass_type)
        self._passes = []
        for group, coefficients in enumerate(level.group_slices):
            has_means = group < level.groups_with_means
            for half in range(2):
                pass_tensors = part_of(tensors, f"passes.{2 * group + half}")
                self._passes.append(pass_type(pass_tensors, coefficients, has_means))

    def __call__(
        self,
        sections: Sequence[Known],
        code_stripe: CodeStripe,
        workers: Workers,
        striped: bool = True,
        groups: int | None = None,
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Code a level's coefficients, pass by pass.

        Args:
            sections: One section, or several whose passes are each a single stripe. The stripes of
                several are joined, which changes no result.
            code_stripe: Writes or reads the symbols of a stripe.
            workers: The threads to use.
            striped: False if each pass is a single stripe.
            groups: How many groups to code, at least 1. By default all are coded.

        Returns:
            For each section, the latents of those groups and the last messages, both float32 of
            shape (row, column, feature).
        """
        shapes = tuple(section.dc.shape[1:] for section in sections)
        cell_count = sum(rows * columns for rows, columns in shapes)
        passes = self._passes if groups is None else self._passes[: 2 * groups]
        black, white = (_cut_into_stripes(half, striped) for half in _checkerboard(shapes))

        gradients = _by_cell([_dc_gradients(section.dc, section.factors) for section in sections])
        conditions = _by_cell([section.conditions for section in sections])
        latents = np.zeros((cell_count, passes[-1].coefficients.stop), np.float32)
        # The extra row stays zero. It is the message of every neighbour outside a section.
        message_zero = self._pass_type.message_zero
        messages = np.tile(message_zero, (cell_count + 1, self._embedding.message_width))

        def embed(stripe: _StripeState) -> None:
            inputs = gradients.take(stripe.cells, axis=0), conditions.take(stripe.cells, axis=0)
            stripe.states, messages[stripe.cells] = self._embedding(*inputs)

        def run_stripe(
            layers: PassLayers, stripes: list[_StripeState], turns: _Turns, n: int
        ) -> None:
            try:
                _code_stripe(layers, stripes[n], turns.turn_of(n), code_stripe, latents, messages)
            finally:
                turns.finish(n)  # so that a failure keeps no other stripe waiting

        workers.each(embed, black + white)
        for number, layers in enumerate(passes):
            stripes = black if number % 2 == 0 else white
            workers.each(
                partial(run_stripe, layers, stripes, _Turns(len(stripes))), range(len(stripes))
            )

        last_messages = np.subtract(messages[:-1], message_zero, dtype=np.float32)
        last_messages /= self._pass_type.message_unit
        return list(
            zip(_by_section(latents, shapes), _by_section(last_messages, shapes), strict=True)
        )


def _by_cell(grids: list[np.ndarray]) -> np.ndarray:
    """Join arrays of shape (row, column, feature) into one of shape (cell, feature)."""
    rows = [grid.reshape(grid.shape[0] * grid.shape[1], -1) for grid in grids]
    return rows[0] if len(rows) == 1 else np.concatenate(rows)


def _by_section(cells: np.ndarray, shapes: Shapes) -> Iterator[np.ndarray]:
    """Undo `_by_cell`."""
    start = 0
    for rows, columns in shapes:
        stop = start + rows * columns
        yield cells[start:stop].reshape(rows, columns, -1)
        start = stop


def _code_stripe(
    layers: PassLayers,
    stripe: _StripeState,
    turn: AbstractContextManager[None],
    code_stripe: CodeStripe,
    latents: np.ndarray,
    messages: np.ndarray,
) -> None:
    """Run one pass on one stripe. Update its states, and its rows of `latents` and `messages`."""
    stripe.states, hidden, indexes, means = layers.predict(
        stripe.states, messages, stripe.neighbours
    )
    symbols = code_stripe(
        Stripe(stripe.cells, layers.coefficients, indexes, means, turn, stripe.lengths)
    )

    group_latents = latents[:, layers.coefficients]
    if means is None:
        stripe_latents = None
        cell, coefficient = np.divmod(symbols.places, indexes.shape[1])
        group_latents[stripe.cells.take(cell), coefficient] = symbols.values
    else:
        stripe_latents = means  # no longer needed, so the symbols are added in place
        stripe_latents.ravel()[symbols.places] += symbols.values.astype(np.float32)
        as_rows(group_latents)[stripe.cells] = as_rows(stripe_latents)
    as_rows(messages)[stripe.cells] = as_rows(layers.new_messages(hidden, symbols, stripe_latents))


@lru_cache(maxsize=16)
def _checkerboard(shapes: Shapes) -> list[_Half]:
    """Return the black cells and the white ones of these sections.

    Cells are numbered through all sections. A neighbour outside its section gets the number after
    the last cell's, which is the extra row of the messages.
    """
    outside = sum(rows * columns for rows, columns in shapes)
    all_numbers = np.arange(outside, dtype=np.int64)[:, None]
    neighbours = []
    is_black = []
    for numbers in _by_section(all_numbers, shapes):
        rows, columns, _ = numbers.shape
        padded = np.pad(numbers[..., 0], 1, constant_values=outside)
        shifted = [padded[1 + y :][:rows, 1 + x :][:, :columns] for y, x in _CONTEXT_OFFSETS]
        neighbours.append(np.stack(shifted, axis=2))
        is_black.append(np.indices((rows, columns)).sum(0) % 2 == 0)

    halves = []
    for colours in (is_black, [~black for black in is_black]):
        own = np.concatenate(
            [grid[colour] for grid, colour in zip(neighbours, colours, strict=True)]
        )
        lengths = tuple(int(colour.sum()) for colour in colours)
        halves.append(_Half(own[:, 0].copy(), own, lengths))
    return halves


def _cut_into_stripes(half: _Half, striped: bool) -> list[_StripeState]:
    if len(half.lengths) > 1 or not striped:
        return [_StripeState(*half)]
    return [
        _StripeState(half.cells[span], half.neighbours[span], (span.stop - span.start,))
        for span in spans(len(half.cells), STRIPE_CELLS)
    ]


def _dc_gradients(dc: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """(row, column, 24): the eight neighbours' DC values less a cell's own, in that cell's step."""
    _, rows, columns = dc.shape
    padded = np.pad(dc, ((0, 0), (1, 1), (1, 1)), "edge")
    differences = [
        padded[:, y : y + rows, x : x + columns] - dc
        for y, x in np.ndindex(3, 3)
        if (y, x) != (1, 1)
    ]
    gradients = snap_to_grid(np.concatenate(differences) / factors[..., 0])
    return np.ascontiguousarray(gradients.transpose(1, 2, 0))
