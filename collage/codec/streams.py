"""Entropy decoding of a file's streams, several small ones at a time.

A *stream* is the range coder's output for three planes of one section. Reading it gives a `Code`:
the quantised coefficients, from which the pixels are then synthesised.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from collage.codec.format.container import ClgFile
from collage.codec.model.blocks import BLOCK, blocks
from collage.codec.model.layout import FINE, STRIPE_CELLS
from collage.codec.model.steps import Steps
from collage.codec.runtime.model import Code, Model
from collage.codec.runtime.stream import CodedPlanes, read_codes
from collage.codec.runtime.workers import Workers
from collage.support.errors import CollageError

# The most cells of 8×8 px in a batch. Each pass of the context model takes half of them, and so
# does as much work at once as it does for one stripe of a large section.
BATCH_CELLS = 2 * STRIPE_CELLS


class Stream(NamedTuple):
    """One stream of a section, and how much of it is needed.

    Attributes:
        data: Its bytes.
        size: The section's width and height.
        step_index: The step that it was quantised with.
        groups: How many groups of fine coefficients to read: a number, None for all, or `BASE_ONLY`
            to skip the coarse ones too.
    """

    data: bytes
    size: tuple[int, int]
    step_index: int
    groups: int | None


def cells_in(size: tuple[int, int]) -> int:
    """Return the number of fine cells of a section of this width and height."""
    rows, columns = blocks(*size)
    return rows * columns * (BLOCK // FINE.size) ** 2


def batches(sizes: Sequence[tuple[int, int]]) -> Iterator[slice]:
    """Cut a list of section sizes into runs of at most `BATCH_CELLS`, or of one larger section."""
    start = 0
    cells = 0
    for index, size in enumerate(sizes):
        if index > start and cells + cells_in(size) > BATCH_CELLS:
            yield slice(start, index)
            start = index
            cells = 0
        cells += cells_in(size)
    if sizes:
        yield slice(start, len(sizes))


class CodeReader:
    """Reads streams of one file. The result is the same whether or not they were read ahead.

    Args:
        model: The model that the file was made with.
        file: The file.
        workers: The threads to use.
    """

    def __init__(self, model: Model, file: ClgFile, workers: Workers) -> None:
        self._model = model
        self._file = file
        self._workers = workers
        self._ready: dict[Stream, tuple[Code, Steps]] = {}

    def read_ahead(self, streams: Iterable[Stream]) -> None:
        """Read small streams in batches, which spares the context model many small products."""
        waiting = list(dict.fromkeys(streams))
        for groups in {stream.groups for stream in waiting}:
            alike = [stream for stream in waiting if stream.groups == groups]
            for span in batches([stream.size for stream in alike]):
                # `read` will find out which of them is damaged.
                with suppress(CollageError):
                    codes = self._read_together(alike[span], groups)
                    self._ready.update(zip(alike[span], codes, strict=True))

    def read(self, stream: Stream) -> tuple[Code, Steps]:
        """Return a stream's code and steps, or raise a `CollageError` if it is damaged."""
        if stream in self._ready:
            return self._ready[stream]
        (result,) = self._read_together([stream], stream.groups)
        return result

    def _read_together(
        self, streams: Sequence[Stream], groups: int | None
    ) -> list[tuple[Code, Steps]]:
        reader_class = self._file.symbol_reader
        inputs = [
            CodedPlanes(
                reader_class(self._model.coders, stream.data), stream.size, stream.step_index
            )
            for stream in streams
        ]
        return read_codes(self._model, inputs, self._file.header.perceptual, self._workers, groups)
