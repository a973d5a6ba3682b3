"""Entropy coding: symbols to bytes and back, through constriction's range coder.

Every symbol is an integer that comes with the index of a probability table. An array of symbols is
written in two parts:

1. The symbols of the tables from `FIRST_CODED_TABLE` on, sorted by table.
2. The outliers. Under the earlier tables a symbol is almost surely zero, so those symbols
   are skipped, and only the rare ones that are not zero are listed with their positions.

The tables run from narrow to wide, and `collage.codec.model.tables` groups the magnitudes into
*bins*. A symbol is coded as its signed bin, and a large one also as its position within that bin.
"""

import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from collage.codec.format.base import MAX_BASE, Prediction, fill_planes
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

try:
    import constriction
except ImportError:  # it has no wheel for ARM Linux, among others
    from collage.codec.kernels.symbols import Categorical, RangeDecoder, RangeEncoder, Uniform
else:
    Categorical = constriction.stream.model.Categorical  # type: ignore[misc]
    RangeDecoder = constriction.stream.queue.RangeDecoder  # type: ignore[misc]
    RangeEncoder = constriction.stream.queue.RangeEncoder  # type: ignore[misc]
    Uniform = constriction.stream.model.Uniform  # type: ignore[misc]

Distribution = Any  # constriction has no type annotations

DAMAGED = "a section of the .clg file is damaged"
MAX_SYMBOL = 2**22
FIRST_CODED_TABLE = 4  # the first table whose symbols are all coded

_OUTLIER_TABLE = 20  # codes the values of the outliers
_MANY_OUTLIERS = 4  # a smaller number of outliers takes only two bits
_WORD_BYTES = 4
_DECODER_ERRORS = (AssertionError, ValueError)  # what the range decoder raises on damaged data

_FIRST_VALUE_TABLE = COUNT - 8  # codes the top left value of a plane
# Each plane chooses one of these factors, which turns its expected errors into mean magnitudes.
_PLANE_GAINS = np.array([1, 2, 3, 4, 6, 8, 10, 12, 15, 18, 22, 27, 33, 40, 50, 64])

_ZERO_BIN = BINS - 1  # the position of zero among the signed bins
_BIN_OF = BIN_OF.astype(np.int32)
_BIN_STARTS = EDGES.astype(np.int32)
# The last bin also takes all magnitudes that lie beyond the tables.
_BIN_WIDTHS = np.append(np.diff(EDGES)[:-1], 2 * MAX_SYMBOL).astype(np.int32)


def categorical(counts: np.ndarray) -> Distribution:
    """The distribution with probabilities (counts + 1) / PRECISION, which must sum to 1.

    constriction adds the 1 itself. It then has nothing to round, so its rounding is not part of
    the format.
    """
    return Categorical(counts.astype(np.float64), perfect=False)


_HAS_OUTLIERS = categorical(np.array([15 * PRECISION // 16, PRECISION // 16]) - 1)


class Sparse(NamedTuple):
    """An array of symbols in which only those that may be non-zero are listed.

    Attributes:
        places: Their positions in the flattened array.
        values: The symbols, as int32.
    """

    places: np.ndarray
    values: np.ndarray

    def dense(self, *shape: int) -> np.ndarray:
        """The whole int32 array, in the given shape."""
        symbols = np.zeros(shape, np.int32)
        symbols.ravel()[self.places] = self.values
        return symbols


class Coders:
    """A set of probability tables, in the forms that coding needs.

    Args:
        counts: Shape (table, bin). Each symbol in a bin has probability (count + 1) / PRECISION.

    Attributes:
        bits: Shape (table, bin), the cost of one symbol.
        by_bin: For each table, the distribution of the signed bins.
        mean_magnitudes: For each table, the mean magnitude of its symbols in units of 1/256.
    """

    def __init__(self, counts: np.ndarray) -> None:
        self.counts = counts
        frequencies = counts + 1
        self.bits = -np.log2(frequencies / PRECISION)

        bin_frequencies = frequencies * np.diff(EDGES)
        unsigned_bins = np.abs(np.arange(-_ZERO_BIN, BINS))
        self.by_bin = [categorical(row - 1) for row in bin_frequencies[:, unsigned_bins]]

        twice_bin_centres = EDGES[:-1] + EDGES[1:] - 1
        moments = frequencies * BIN_SIZES * twice_bin_centres
        # The bins from 1024 on hold little but the 1 that is added to every count.
        totals = moments[:, : BIN_OF[1024]].sum(1)
        # The running maximum keeps them sorted, as `indexes_for` needs.
        self.mean_magnitudes = np.maximum.accumulate(totals // (2 * PRECISION // 256))

    def indexes_for(self, mean_magnitudes: np.ndarray) -> np.ndarray:
        """The uint8 indexes of the tables that fit these mean magnitudes, in units of 1/256."""
        return self.mean_magnitudes[:-1].searchsorted(mean_magnitudes).astype(np.uint8)

    def cost(self, indexes: np.ndarray, symbols: np.ndarray) -> float:
        """The total bits of `symbols` under the tables that `indexes`, of the same shape, name."""
        bins = BIN_OF[np.minimum(np.abs(symbols), MAX_MAGNITUDE)]
        return float(self.bits[indexes, bins].sum())


# A table, and the start and stop of its symbols among those that are sorted by table.
Run = tuple[int, int, int]


class Runs:
    """The order in which an array's symbols are coded: sorted by table, and without skipped tables.

    One call of the range coder can then take all symbols of a table.

    Args:
        indexes: uint8 of any shape, the table of each symbol.
        first_table: The symbols of the tables before this one are skipped.

    Attributes:
        indexes: The same indexes, flattened.
        places: The positions of the coded symbols in that array, in coding order.
    """

    def __init__(self, indexes: np.ndarray, first_table: int = FIRST_CODED_TABLE) -> None:
        self.indexes = indexes.ravel()
        places = np.flatnonzero(self.indexes >= first_table)
        tables = self.indexes.take(places)
        order = tables.argsort(kind="stable")
        self.places = places.take(order)
        all_tables = np.arange(COUNT, dtype=np.uint8)
        self._stops = tables.take(order).searchsorted(all_tables, "right").tolist()

    def __iter__(self) -> Iterator[Run]:
        """The run of each table that has any symbols."""
        start = 0
        for table, stop in enumerate(self._stops):
            if start < stop:
                yield table, start, stop
            start = stop


class _Checksum:
    """A running CRC-32 of all that a stream holds. It shows if a decoder has lost its place."""

    def __init__(self) -> None:
        self.value = 0

    def add(self, numbers: np.ndarray) -> None:
        self.value = zlib.crc32(numbers.astype("<i4", copy=False).data, self.value)


def _first_value_runs(planes: int) -> Runs:
    return Runs(np.full(planes, _FIRST_VALUE_TABLE, np.uint8))


def _residual_tables(
    coders: Coders, expected_errors: np.ndarray, gains: np.ndarray | int
) -> np.ndarray:
    """The tables for the residuals of planes. `gains` are indexes into `_PLANE_GAINS`."""
    return coders.indexes_for(expected_errors * _PLANE_GAINS[gains])


class SymbolWriter:
    """Writes one stream: a CRC-32 of its symbols, and then the words of the range coder."""

    def __init__(self, coders: Coders) -> None:
        self.coders = coders
        self._checksum = _Checksum()
        self._encoder = RangeEncoder()

    def write_choice(self, choice: int, among: int) -> None:
        """Write one of the numbers 0 to `among` − 1, all of which cost the same."""
        self._encoder.encode(choice, Uniform(among))

    def write(self, runs: Runs, symbols: np.ndarray) -> None:
        """Write int32 symbols within ±MAX_SYMBOL, one for each of `runs.indexes`."""
        symbols = symbols.ravel()
        coded = symbols.take(runs.places)
        self._write_symbols(list(runs), coded)

        has_outliers = np.count_nonzero(coded) != np.count_nonzero(symbols)
        self._encoder.encode(int(has_outliers), _HAS_OUTLIERS)
        if has_outliers:
            self._write_outliers(runs, symbols)

    def write_planes(self, planes: np.ndarray) -> None:
        """Write integers (plane, row, column) within ±MAX_BASE, predicted as `base.py` defines."""
        count, rows, columns = planes.shape
        flat = planes.reshape(count, -1)
        first = flat[:, 0]
        errors_by_stage = []
        residuals_by_stage = []

        def record(prediction: Prediction) -> np.ndarray:
            residuals = (flat[:, prediction.places] - prediction.values).astype(np.int32)
            errors_by_stage.append(prediction.expected_errors)
            residuals_by_stage.append(residuals)
            return residuals

        # Run the decoder's prediction, only to collect each stage's residuals and expected errors.
        fill_planes(first, rows, columns, record)
        self.write(_first_value_runs(count), first.astype(np.int32))
        if rows * columns == 1:
            return

        all_errors = np.hstack(errors_by_stage)
        all_residuals = np.hstack(residuals_by_stage)
        gains = np.zeros((count, 1), int)
        for plane in range(count):
            gain = self._cheapest_gain(all_errors[plane], all_residuals[plane])
            self.write_choice(gain, len(_PLANE_GAINS))
            gains[plane] = gain
        for errors, residuals in zip(errors_by_stage, residuals_by_stage, strict=True):
            self.write(Runs(_residual_tables(self.coders, errors, gains)), residuals)

    def finish(self) -> bytes:
        """The whole stream."""
        words = self._encoder.get_compressed().astype("<u4")
        return self._checksum.value.to_bytes(_WORD_BYTES, "little") + words.tobytes()

    def _cheapest_gain(self, expected_errors: np.ndarray, residuals: np.ndarray) -> int:
        costs = [
            self.coders.cost(_residual_tables(self.coders, expected_errors, gain), residuals)
            for gain in range(len(_PLANE_GAINS))
        ]
        return int(np.argmin(costs))

    def _write_outliers(self, runs: Runs, symbols: np.ndarray) -> None:
        is_skipped = runs.indexes < FIRST_CODED_TABLE
        places = np.flatnonzero(is_skipped & (symbols != 0)).astype(np.int32)
        count = len(places)
        anywhere = Uniform(len(symbols) + 1)
        self.write_choice(min(count, _MANY_OUTLIERS) - 1, _MANY_OUTLIERS)
        if count >= _MANY_OUTLIERS:
            self._encoder.encode(count, anywhere)
        self._encoder.encode(places, anywhere)
        self._checksum.add(places)
        self._write_symbols([(_OUTLIER_TABLE, 0, count)], symbols[places])

    def _write_symbols(self, runs: list[Run], symbols: np.ndarray) -> None:
        """Write each symbol's signed bin, and then where the large ones lie within their bins."""
        self._checksum.add(symbols)
        magnitudes = np.abs(symbols)
        large = np.flatnonzero(magnitudes >= SINGLE)
        large_bins = _BIN_OF.take(magnitudes[large], mode="clip")
        signed_bins = _ZERO_BIN + symbols  # each small symbol has a bin to itself
        signed_bins[large] = _ZERO_BIN + large_bins * np.sign(symbols[large])
        for table, start, stop in runs:
            self._encoder.encode(signed_bins[start:stop], self.coders.by_bin[table])
        if len(large):
            within_bins = magnitudes[large] - _BIN_STARTS[large_bins]
            self._encoder.encode(within_bins, Uniform(), _BIN_WIDTHS[large_bins])


class SymbolReader:
    """Reads a stream of `SymbolWriter`.

    Its work is bounded by the section's size, whatever the bytes. Every method raises
    `CollageError` if it finds that the stream is damaged.
    """

    # The reader of older versions, in `legacy/symbols.py`, overrides these.
    striped = True  # whether each pass of the context model is cut into stripes
    first_table = FIRST_CODED_TABLE  # the argument for `Runs`

    def __init__(self, coders: Coders, stream: bytes) -> None:
        if len(stream) < 2 * _WORD_BYTES or len(stream) % _WORD_BYTES != 0:
            raise CollageError(DAMAGED)
        words = np.frombuffer(stream, "<u4").astype(np.uint32)
        self.coders = coders
        self._checksum = _Checksum()
        self._expected_checksum = int(words[0])
        self._decoder = RangeDecoder(words[1:])

    def read_choice(self, among: int) -> int:
        """Read one of the numbers 0 to `among` − 1."""
        return self._decode(Uniform(among))

    def read(self, runs: Runs) -> Sparse:
        """Read one symbol for each of `runs.indexes`, and return those that are not zero."""
        places = runs.places
        symbols = self._read_symbols(list(runs))
        if self._read_outlier_flag():
            outliers = self._read_outliers(len(runs.indexes))
            places = np.concatenate([places, outliers.places])
            symbols = np.concatenate([symbols, outliers.values])
        non_zero = np.flatnonzero(symbols != 0)
        return Sparse(places.take(non_zero), symbols.take(non_zero))

    def read_planes(self, count: int, rows: int, columns: int) -> np.ndarray:
        """Undo `SymbolWriter.write_planes`, giving integers of shape (count, rows, columns)."""
        first = self.read(_first_value_runs(count)).dense(count)
        gains = np.zeros((count, 1), int)
        if rows * columns > 1:
            for plane in range(count):
                gains[plane] = self.read_choice(len(_PLANE_GAINS))

        def read_residuals(prediction: Prediction) -> np.ndarray:
            tables = _residual_tables(self.coders, prediction.expected_errors, gains)
            residuals = self.read(Runs(tables)).dense(*tables.shape)
            if np.abs(prediction.values + residuals).max() > MAX_BASE:
                raise CollageError(DAMAGED)
            return residuals

        return fill_planes(first, rows, columns, read_residuals)

    def finish(self) -> None:
        """Check the stream's checksum, once all of it has been read."""
        if self._checksum.value != self._expected_checksum:
            raise CollageError(DAMAGED)

    def _read_outlier_flag(self) -> bool:
        return bool(self._decode(_HAS_OUTLIERS))

    def _read_outlier_count(self, anywhere: Distribution) -> int:
        count = self.read_choice(_MANY_OUTLIERS) + 1
        if count < _MANY_OUTLIERS:
            return count
        return self._decode(anywhere)

    def _read_outliers(self, length: int) -> Sparse:
        """Read the outliers of an array of `length` symbols."""
        anywhere = Uniform(max(length, 1) + 1)
        count = self._read_outlier_count(anywhere)
        places = self._decode(anywhere, count)
        if count == 0 or places[-1] >= length or (np.diff(places) <= 0).any():
            raise CollageError(DAMAGED)
        self._checksum.add(places)
        return Sparse(places, self._read_symbols([(_OUTLIER_TABLE, 0, count)]))

    def _read_symbols(self, runs: list[Run]) -> np.ndarray:
        symbols = self._decode_runs(runs, self.coders.by_bin) - _ZERO_BIN
        large = np.flatnonzero(np.abs(symbols) >= SINGLE)
        if len(large):
            bins = np.abs(symbols[large])
            magnitudes = _BIN_STARTS[bins] + self._decode(Uniform(), _BIN_WIDTHS[bins])
            symbols[large] = magnitudes * np.sign(symbols[large])
        self._checksum.add(symbols)
        return symbols

    def _decode_runs(self, runs: list[Run], distributions: list[Distribution]) -> np.ndarray:
        if not runs:
            return np.zeros(0, np.int32)
        # A small section has thousands of short runs, so this loop does not go through `_decode`.
        decode = self._decoder.decode
        try:
            parts = [decode(distributions[table], stop - start) for table, start, stop in runs]
        except _DECODER_ERRORS as error:
            raise CollageError(DAMAGED) from error
        return np.concatenate(parts)

    def _decode(self, *arguments: Any) -> Any:
        try:
            return self._decoder.decode(*arguments)
        except _DECODER_ERRORS as error:
            raise CollageError(DAMAGED) from error
