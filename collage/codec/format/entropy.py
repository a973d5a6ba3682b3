"""Symbols to bytes and back, through constriction's range coder."""

import zlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import constriction
import numpy as np

from collage.codec.model.tables import (
    BIN_OF,
    BIN_SIZES,
    BINS,
    COUNT,
    EDGES,
    MAX_MAGNITUDE,
    PRECISION,
    SINGLE,
)
from collage.support.errors import CollageError

Uniform = constriction.stream.model.Uniform
DAMAGED = "a section of the .clg file is damaged"
QUIET = 4  # under the tables before this one a symbol is as good as surely zero
SURPRISE_TABLE = 20  # codes those that are not
MAX_SYMBOL = 2**22

_ZERO = BINS - 1  # its place among the signed bins
# The last bin also takes all that lies beyond the tables.
_WIDTHS = np.append(np.diff(EDGES)[:-1], 2 * MAX_SYMBOL).astype(np.int32)
_STARTS = EDGES.astype(np.int32)
_BINS = BIN_OF.astype(np.int32)


def _categorical(counts: np.ndarray) -> Any:
    """constriction adds 1 to each count. They then sum to its precision, so none of its rounding enters the format."""
    return constriction.stream.model.Categorical(counts.astype(np.float64), perfect=False)


_SURPRISED = _categorical(np.array([15 * PRECISION // 16, PRECISION // 16]) - 1)


class Sparse(NamedTuple):
    """The symbols that are not zero, and their places in the flattened array."""

    places: np.ndarray
    values: np.ndarray

    def dense(self, *shape: int) -> np.ndarray:
        symbols = np.zeros(shape, np.int32)
        symbols.ravel()[self.places] = self.values
        return symbols


class Coders:
    """One model's tables, in the forms that the range coder takes."""

    def __init__(self, counts: np.ndarray) -> None:
        self.counts = counts
        self.bits = -np.log2((counts + 1) / PRECISION)  # (table, bin), of one symbol
        signed = np.abs(np.arange(-_ZERO, BINS))
        self.by_bin = [_categorical(row) for row in ((counts + 1) * np.diff(EDGES))[:, signed] - 1]
        # Bins from 1024 on hold little but the floor that every count has.
        spread = ((counts + 1) * BIN_SIZES * (EDGES[:-1] + EDGES[1:] - 1))[:, : BIN_OF[1024]].sum(1)
        self.mean_magnitudes = np.maximum.accumulate(spread >> 17)  # in units of 1/256

    @cached_property
    def by_value(self) -> list[Any]:
        """Versions 1 and 2 code each symbol in one piece."""
        bins = BIN_OF[np.abs(np.arange(-MAX_MAGNITUDE, MAX_MAGNITUDE + 1))]
        return [_categorical(row[bins]) for row in self.counts]

    def indexes_for(self, mean_magnitudes: np.ndarray) -> np.ndarray:
        """uint8: the tables that fit these whole numbers of 1/256."""
        return self.mean_magnitudes[:-1].searchsorted(mean_magnitudes).astype(np.uint8)

    def cost(self, indexes: np.ndarray, symbols: np.ndarray) -> float:
        """The bits that the tables give these symbols."""
        return float(self.bits[indexes, BIN_OF[np.minimum(np.abs(symbols), MAX_MAGNITUDE)]].sum())


class Runs:
    """The places that are not quiet, sorted by table. One call of the coder then takes all those of a table."""

    def __init__(self, indexes: np.ndarray, quiet: int = QUIET) -> None:
        self.indexes = indexes.ravel()
        places = np.flatnonzero(self.indexes >= quiet)
        chosen = self.indexes.take(places)
        order = chosen.argsort(kind="stable")
        self.places = places.take(order)
        self._ends = (
            chosen.take(order).searchsorted(np.arange(COUNT, dtype=np.uint8), "right").tolist()
        )

    def __iter__(self) -> Iterator[tuple[int, int, int]]:
        """(table, start, stop)"""
        ends = self._ends
        return (
            (table, ends[table - 1], ends[table])
            for table in range(1, COUNT)
            if ends[table - 1] < ends[table]
        )


def _checked(numbers: np.ndarray, check: int) -> int:
    return zlib.crc32(numbers.astype("<i4", copy=False).data, check)


class Writer:
    """Writes one stream. Its first word is a CRC-32 of the symbols."""

    def __init__(self, coders: Coders) -> None:
        self.coders, self._check = coders, 0
        self._encoder = constriction.stream.queue.RangeEncoder()

    def write_choice(self, choice: int, among: int) -> None:
        self._encoder.encode(choice, Uniform(among))

    def write(self, runs: Runs, symbols: np.ndarray) -> None:
        """int32 symbols within ±MAX_SYMBOL. Most are quiet, and of those only the surprises are listed."""
        symbols = symbols.ravel()
        ordered = symbols.take(runs.places)
        self._write(list(runs), ordered)
        surprised = np.count_nonzero(ordered) != np.count_nonzero(symbols)
        self._encoder.encode(int(surprised), _SURPRISED)
        if surprised:
            surprises = np.flatnonzero((runs.indexes < QUIET) & (symbols != 0)).astype(np.int32)
            self.write_choice(min(len(surprises), 4) - 1, 4)
            counted = np.insert(surprises, 0, len(surprises)) if len(surprises) >= 4 else surprises
            self._encoder.encode(counted, Uniform(len(symbols) + 1))
            self._check = _checked(surprises, self._check)
            self._write([(SURPRISE_TABLE, 0, len(surprises))], symbols[surprises])

    def _write(self, runs: list[tuple[int, int, int]], symbols: np.ndarray) -> None:
        """Each symbol's signed bin, and then where the large ones lie within theirs."""
        self._check, sizes = _checked(symbols, self._check), np.abs(symbols)
        signed, large = symbols + _ZERO, np.flatnonzero(sizes >= SINGLE)
        bins = _BINS.take(sizes[large], mode="clip")
        signed[large] = _ZERO + bins * np.sign(symbols[large])
        for table, start, stop in runs:
            self._encoder.encode(signed[start:stop], self.coders.by_bin[table])
        if len(large):
            self._encoder.encode(sizes[large] - _STARTS[bins], Uniform(), _WIDTHS[bins])

    def finish(self) -> bytes:
        return (
            self._check.to_bytes(4, "little")
            + self._encoder.get_compressed().astype("<u4").tobytes()
        )


class Reader:
    """The inverse of `Writer`. Its work is bounded by the section's size, whatever the bytes are."""

    banded, quiet = True, QUIET  # banded: whether a pass is cut into bands

    def __init__(self, coders: Coders, stream: bytes) -> None:
        if len(stream) < 8 or len(stream) % 4:
            raise CollageError(DAMAGED)
        words = np.frombuffer(stream, "<u4").astype(np.uint32)
        self.coders, self._check, self._expected = coders, 0, int(words[0])
        self._decoder = constriction.stream.queue.RangeDecoder(words[1:])

    def read_choice(self, among: int) -> int:
        return self._decode(Uniform(among))

    def read(self, runs: Runs) -> Sparse:
        places, symbols = runs.places, self._read(list(runs))
        anywhere = Uniform(max(len(runs.indexes), 1) + 1)
        if (count := self._count_surprises(anywhere)) is not None:
            surprises = self._decode(anywhere, count)
            if not count or surprises[-1] >= len(runs.indexes) or (np.diff(surprises) <= 0).any():
                raise CollageError(DAMAGED)
            self._check = _checked(surprises, self._check)
            places = np.concatenate([places, surprises])
            symbols = np.concatenate([symbols, self._read([(SURPRISE_TABLE, 0, count)])])
        kept = np.flatnonzero(symbols != 0)
        return Sparse(places.take(kept), symbols.take(kept))

    def finish(self) -> None:
        if self._check != self._expected:
            raise CollageError(DAMAGED)

    def _count_surprises(self, anywhere: object) -> int | None:
        if not self._decode(_SURPRISED):
            return None
        few = self.read_choice(4) + 1
        return few if few < 4 else self._decode(anywhere)

    def _read(self, runs: list[tuple[int, int, int]]) -> np.ndarray:
        symbols = self._decode_runs(runs, self.coders.by_bin) - _ZERO
        if len(large := np.flatnonzero(np.abs(symbols) >= SINGLE)):
            bins = np.abs(symbols[large])
            symbols[large] = (_STARTS[bins] + self._decode(Uniform(), _WIDTHS[bins])) * np.sign(
                symbols[large]
            )
        self._check = _checked(symbols, self._check)
        return symbols

    def _decode_runs(self, runs: list[tuple[int, int, int]], models: list[Any]) -> np.ndarray:
        parts = [self._decode(models[table], stop - start) for table, start, stop in runs]
        return np.concatenate(parts) if parts else np.zeros(0, np.int32)

    def _decode(self, *arguments: object) -> Any:
        try:
            return self._decoder.decode(*arguments)
        except (AssertionError, ValueError) as error:
            raise CollageError(DAMAGED) from error


class EarlyReader(Reader):
    """For versions 1 and 2."""

    banded, quiet = False, 7

    def read_run(self, table: int, count: int) -> np.ndarray:
        return self._read([(table, 0, count)])

    def _count_surprises(self, anywhere: object) -> int | None:
        return None if self.read_choice(2) else self._decode(anywhere)

    def _read(self, runs: list[tuple[int, int, int]]) -> np.ndarray:
        symbols = self._decode_runs(runs, self.coders.by_value) - MAX_MAGNITUDE
        self._check = _checked(symbols, self._check)
        return symbols
