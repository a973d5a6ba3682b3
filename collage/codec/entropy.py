"""Symbols to bytes and back, through constriction's range coder."""

import zlib
from collections.abc import Iterator
from typing import Any

import constriction
import numpy as np

from collage.codec.tables import BIN, COUNT, MAX_SYMBOL, PRECISION, Tables
from collage.errors import CollageError

Uniform = constriction.stream.model.Uniform
DAMAGED = "a section of the .clg file is damaged"
QUIET = 7  # under the tables before this one a symbol is as good as surely zero
SURPRISE_TABLE = 20  # codes those that are not
MAX_BASE = 4095


class Coders:
    """One model's tables, in the form that the range coder takes."""

    def __init__(self, tables: Tables) -> None:
        bins = BIN.numpy()[np.abs(np.arange(-MAX_SYMBOL, MAX_SYMBOL + 1))]
        self.counts = tables.counts.numpy().astype(np.float64).take(bins, axis=1)
        # With this sum constriction's own scaling is by exactly 1, so that no rounding of its enters the format.
        if self.counts.min() < 0 or ((self.counts + 1).sum(1) != PRECISION).any():
            raise CollageError("the model's probability tables are damaged")
        self.models = [constriction.stream.model.Categorical(row, perfect=False) for row in self.counts]

    def best_table(self, symbols: np.ndarray) -> tuple[int, float]:
        """The table that codes these symbols in the fewest bits, and those bits."""
        bits = -np.log2((self.counts[:, symbols + MAX_SYMBOL] + 1) / PRECISION).sum(1)
        return int(bits.argmin()), float(bits.min())


def _by_table(tables: np.ndarray) -> tuple[np.ndarray, Iterator[tuple[int, int]]]:
    """The places that are not quiet, sorted by table, and each table with its count: one call then codes a run."""
    places = np.flatnonzero(tables >= QUIET)
    chosen = tables[places]
    counts = np.bincount(chosen, minlength=COUNT).tolist()
    return places[chosen.argsort(kind="stable")], ((table, count) for table, count in enumerate(counts) if count)


def _base_prediction(left: Any, above: Any) -> Any:
    return (left + above + 1) >> 1


def base_symbols(base: np.ndarray) -> np.ndarray:
    """int32 (3, row, column) to (3, cell): each value less its prediction."""
    left, above = np.roll(base, 1, 2), np.roll(base, 1, 1)
    left[:, :, 0], above[:, 0] = above[:, :, 0], left[:, 0]
    left[:, 0, 0] = above[:, 0, 0] = 0
    return (base - _base_prediction(left, above)).reshape(3, -1)


class Writer:
    """Writes one section: the base, then the passes. Its first word is a CRC-32 of the symbols."""

    def __init__(self, coders: Coders) -> None:
        self.coders, self.check = coders, 0
        self.encoder = constriction.stream.queue.RangeEncoder()

    def write_base(self, base: np.ndarray) -> None:
        """base: int32 (3, row, column). Each channel has one table for its differences from a prediction."""
        for symbols in base_symbols(base):
            table, _ = self.coders.best_table(symbols)
            self.encoder.encode(table, Uniform(COUNT))
            self._write(symbols, table)

    def write_pass(self, tables: np.ndarray, symbols: np.ndarray) -> None:
        """Flat uint8 tables and int32 symbols. Most are quiet, and of those only the surprises are listed."""
        places, runs = _by_table(tables)
        ordered, start = symbols[places], 0
        for table, count in runs:
            self._write(ordered[start : start + count], table)
            start += count
        quiet = np.count_nonzero(ordered != 0) == np.count_nonzero(symbols != 0)
        self.encoder.encode(int(quiet), Uniform(2))
        if not quiet:
            surprises = np.flatnonzero((tables < QUIET) & (symbols != 0)).astype(np.int32)
            self.encoder.encode(np.insert(surprises, 0, len(surprises)), Uniform(len(tables) + 1))
            self.check = zlib.crc32(surprises.astype("<i4").data, self.check)
            self._write(symbols[surprises], SURPRISE_TABLE)

    def _write(self, symbols: np.ndarray, table: int) -> None:
        self.check = zlib.crc32(symbols.astype("<i4", copy=False).data, self.check)
        self.encoder.encode(symbols + MAX_SYMBOL, self.coders.models[table])

    def finish(self) -> bytes:
        return self.check.to_bytes(4, "little") + self.encoder.get_compressed().astype("<u4").tobytes()


class Reader:
    """The inverse of `Writer`. Its work is bounded by the section's size, whatever the bytes are."""

    def __init__(self, coders: Coders, payload: bytes) -> None:
        words = np.frombuffer(payload, "<u4").astype(np.uint32)
        self.coders, self.check, self.expected = coders, 0, int(words[0])
        self.decoder = constriction.stream.queue.RangeDecoder(words[1:])

    def read_base(self, rows: int, columns: int) -> np.ndarray:
        planes = []
        for _ in range(3):
            plane = self._read(rows * columns, self._decode(Uniform(COUNT))).tolist()
            for place in range(1, len(plane)):
                left = plane[place - 1 if place % columns else place - columns]
                plane[place] += _base_prediction(left, plane[place - columns] if place >= columns else left)
            planes.append(plane)
        base = np.array(planes).reshape(3, rows, columns)
        if np.abs(base).max() > MAX_BASE:
            raise CollageError(DAMAGED)
        return base

    def read_pass(self, tables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The places and the values of all symbols that are not zero."""
        places, runs = _by_table(tables)
        values = [np.zeros(0, np.int32), *(self._read(count, table) for table, count in runs)]
        if not self._decode(Uniform(2)):
            anywhere = Uniform(max(len(tables), 1) + 1)
            surprises = self._decode(anywhere, self._decode(anywhere))
            if not len(surprises) or surprises[-1] >= len(tables) or (np.diff(surprises) <= 0).any():
                raise CollageError(DAMAGED)
            self.check = zlib.crc32(surprises.astype("<i4").data, self.check)
            places = np.concatenate([places, surprises])
            values.append(self._read(len(surprises), SURPRISE_TABLE))
        symbols = np.concatenate(values)
        kept = np.flatnonzero(symbols != 0)
        return places[kept], symbols[kept]

    def _read(self, count: int, table: int) -> np.ndarray:
        symbols = self._decode(self.coders.models[table], count) - MAX_SYMBOL
        self.check = zlib.crc32(symbols.astype("<i4", copy=False).data, self.check)
        return symbols

    def _decode(self, *arguments: object) -> Any:
        try:
            return self.decoder.decode(*arguments)
        except (AssertionError, ValueError) as error:
            raise CollageError(DAMAGED) from error

    def finish(self) -> None:
        if self.check != self.expected:
            raise CollageError(DAMAGED)
