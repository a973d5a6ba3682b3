"""The layer that bounds the error: what the model misses, in quanta of about twice the bound.

Each band is coded in two checkerboard passes. In each, one linear model corrects the prediction
from the neighbours and from the bands before, and a second one estimates the size of the residual,
which selects a histogram. Both are fitted to the section, stored, and applied in whole numbers.

A *quantum* is the step to which residuals are rounded. The first linear model takes the *error
features*, and the second one the *size features*. A size is a residual's magnitude.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from collage.codec.format import packing
from collage.codec.format.entropy import (
    FIRST_CODED_TABLE,
    MAX_SYMBOL,
    Coders,
    Runs,
    SymbolReader,
    SymbolWriter,
)
from collage.codec.model.tables import BIN_OF, BIN_SIZES, BINS, COUNT, PRECISION

SUBDIVISIONS = 16  # features count in this many parts of a quantum
EARLIER_BANDS = 3  # a band's prediction is corrected by the errors of so many bands before it

_MAX_FEATURE = 2**17  # which keeps the sums within 32 bits
_WEIGHT_SHIFT = 6  # weights count in 64ths
_FIT_SAMPLES = 20000
# The expected sizes at which the next histogram starts, two to an octave.
_SIZE_EDGES = np.unique([((4 + step) << shift) // 4 for shift in range(17) for step in (0, 2)])
_HISTOGRAMS = len(_SIZE_EDGES) + 1
_POWERS_OF_TWO = np.array([256, 279, 304, 332, 362, 395, 431, 470])  # 256·2^(n/8)
_MAX_LOG_COUNT = 200


@dataclass(frozen=True)
class ResidualBand:
    """What both sides know of one band before its residuals.

    Attributes:
        prediction: The model's values, as float64 (height, width).
        coded: Booleans of that shape, which say which samples have residuals.
        quantum: The spacing of the residuals, in the data's units.
        are_whole: Whether the samples are whole numbers.
        to_samples: Clamps and rounds real values to samples.
    """

    prediction: np.ndarray
    coded: np.ndarray
    quantum: float
    are_whole: bool
    to_samples: Callable[[np.ndarray], np.ndarray]

    def corrected(self, positions: np.ndarray, corrections: np.ndarray) -> np.ndarray:
        """Return the prediction at these flat positions, moved by parts of a quantum."""
        values = self.prediction.take(positions) + corrections * (self.quantum / SUBDIVISIONS)
        return np.rint(values) if self.are_whole else values


class _Pass(NamedTuple):
    """The flat positions of one checkerboard colour, and int32 features (feature, position)."""

    positions: np.ndarray
    error_features: np.ndarray
    size_features: np.ndarray


class _Context:
    """The state that passes from band to band. The encoder and the decoder both keep it."""

    def __init__(self) -> None:
        self._errors: list[np.ndarray] = []  # of the prediction, in the latest bands
        self._sizes: np.ndarray | None = None  # of the residuals, in the latest band

    def passes(self, band: ResidualBand) -> Iterator[_Pass]:
        """Yield the two passes of a band. Call `reconstruct` after each."""
        shape = band.prediction.shape
        curvature = _to_features(_laplacian(band.prediction), 4 * band.quantum)
        earlier_errors = self._errors[-EARLIER_BANDS:]
        error_features = [curvature, *earlier_errors]
        constant = np.full(shape, 4 * SUBDIVISIONS, np.int32)  # its weight is the intercept
        size_features = [constant, _blur(np.abs(curvature))]
        if self._sizes is not None:
            size_features += [self._sizes, _blur(_blur(self._sizes))]

        errors = np.zeros(shape, np.int32)
        sizes = np.zeros(shape, np.int32)
        self._errors = [*earlier_errors, errors]
        self._sizes = sizes
        row_plus_column = np.indices(shape, np.int16).sum(0, np.int16)
        is_first = row_plus_column % 2 == 0
        yield _gather(is_first & band.coded, error_features, size_features)

        # The four neighbours of each remaining sample are now known.
        error_features.append(_neighbour_mean(errors))
        if earlier_errors:
            error_features.append(_neighbour_mean(earlier_errors[-1] * is_first))
        neighbour_sizes = _neighbour_mean(sizes)
        size_features += [neighbour_sizes, 2 * _blur(_blur(neighbour_sizes))]
        yield _gather(~is_first & band.coded, error_features, size_features)

    def reconstruct(
        self, band: ResidualBand, positions: np.ndarray, centres: np.ndarray, symbols: np.ndarray
    ) -> np.ndarray:
        """Return the samples of a pass, and remember what later passes need of them."""
        assert self._sizes is not None
        samples = band.to_samples(centres + symbols * band.quantum)
        errors = samples - band.prediction.take(positions)
        self._errors[-1].ravel()[positions] = _to_features(errors, band.quantum)
        self._sizes.ravel()[positions] = _size_of(symbols)
        return samples


def _gather(chosen: np.ndarray, errors: list[np.ndarray], sizes: list[np.ndarray]) -> _Pass:
    positions = np.flatnonzero(chosen)
    return _Pass(
        positions,
        np.stack([plane.take(positions) for plane in errors]),
        np.stack([plane.take(positions) for plane in sizes]),
    )


def _neighbour_sum(padded: np.ndarray) -> np.ndarray:
    return padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]


def _neighbour_mean(plane: np.ndarray) -> np.ndarray:
    return _neighbour_sum(np.pad(plane, 1)) >> 2


def _laplacian(plane: np.ndarray) -> np.ndarray:
    return _neighbour_sum(np.pad(plane, 1, "edge")) - 4 * plane


def _blur(plane: np.ndarray) -> np.ndarray:
    """Return the mean of 3×3, weighted 1, 2, 1 along each axis."""
    padded = np.pad(plane, 1, "edge")
    rows = padded[:-2] + 2 * padded[1:-1] + padded[2:]
    return (rows[:, :-2] + 2 * rows[:, 1:-1] + rows[:, 2:]) >> 4


def _to_features(values: np.ndarray, quantum: float) -> np.ndarray:
    """Convert values in the data's units to int32 that counts in parts of a quantum."""
    parts = np.rint(np.nan_to_num(values * (SUBDIVISIONS / quantum)))
    return parts.clip(-_MAX_FEATURE, _MAX_FEATURE).astype(np.int32)


def _size_of(symbols: np.ndarray) -> np.ndarray:
    """Return the magnitudes of residuals, in parts of a quantum."""
    return SUBDIVISIONS * np.minimum(np.abs(symbols), _MAX_FEATURE // SUBDIVISIONS)


def _apply(weights: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Return the weighted sums of the features, rounded to whole numbers."""
    sums = np.einsum("f,fn->n", weights.astype(np.int32), features)
    return (sums + (1 << (_WEIGHT_SHIFT - 1))) >> _WEIGHT_SHIFT


def _choose_tables(weights: np.ndarray, size_features: np.ndarray) -> np.ndarray:
    """Return the probability table for each sample, by the size that its residual should have."""
    # The factor 4 keeps two more bits, which tell the smallest sizes apart.
    expected_sizes = _apply(weights, 4 * size_features)
    histogram_indexes = _SIZE_EDGES.searchsorted(expected_sizes, "right")
    return (FIRST_CODED_TABLE + histogram_indexes).astype(np.uint8)


def _fit(features: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return int8 weights by least squares, in which samples with large features count less."""
    stride = len(targets) // _FIT_SAMPLES
    stride |= 1  # an odd stride does not keep to the same few columns
    inputs = features[:, ::stride].astype(float)
    wanted = targets[::stride].astype(float)
    mean_target = np.abs(wanted).sum() / max(len(wanted), 1)
    mean_inputs = np.abs(inputs).sum(0) / len(inputs)
    importance = 1 / (mean_inputs + mean_target + 1)
    weighted = inputs * importance
    ridge = 1e-3 * np.eye(len(inputs))
    moments = np.einsum("fn,gn->fg", weighted, inputs) + ridge
    target_moments = np.einsum("fn,n->f", weighted, wanted)
    weights = np.linalg.solve(moments, target_moments)
    return np.rint(2**_WEIGHT_SHIFT * weights).clip(-127, 127).astype(np.int8)


def _pack_histograms(counts: np.ndarray) -> list[bytes]:
    """Give each bin a byte: 0 if it is empty, and else 1 + 8·log₂ of its count."""
    eighths = np.rint(8 * np.log2(np.maximum(counts, 1)))
    logs = np.where(counts, 1 + eighths, 0).astype(np.uint8)
    used_rows = logs[FIRST_CODED_TABLE : FIRST_CODED_TABLE + _HISTOGRAMS]
    return [row.tobytes().rstrip(b"\0") for row in used_rows]


def _coders_for(histograms: list[bytes]) -> Coders:
    """Turn packed histograms into tables whose counts sum to the range coder's precision."""
    counts = np.zeros((COUNT, BINS), np.int64)
    available = PRECISION - BIN_SIZES.sum()  # the range coder adds 1 to every count
    for row, histogram in zip(counts[FIRST_CODED_TABLE:], histograms, strict=False):
        logs = np.frombuffer(histogram[:BINS], np.uint8).astype(np.int64).clip(0, _MAX_LOG_COUNT)
        octaves, eighths = np.divmod(np.maximum(logs - 1, 0), 8)
        weights = np.where(logs, _POWERS_OF_TWO[eighths] << octaves, 0)
        bin_counts = weights * available // max(weights.sum(), 1)
        row[: len(logs)] = bin_counts // BIN_SIZES[: len(logs)]  # for each symbol in the bin
    totals = (counts + 1) @ BIN_SIZES
    counts[:, 0] += PRECISION - totals  # the symbol 0 gets what the rounding left over
    return Coders(counts)


class ResidualWriter:
    """Codes the residuals of a section, band by band."""

    def __init__(self) -> None:
        self._context = _Context()
        self._weights = bytearray()
        self._passes: list[tuple[np.ndarray, np.ndarray]] = []  # each one's tables and symbols

    def add(self, band: ResidualBand, original: np.ndarray) -> np.ndarray:
        """Code a band, and return what the decoder will make of it.

        The caller has to check that against the bound.
        """
        result = np.zeros_like(original)
        for positions, error_features, size_features in self._context.passes(band):
            wanted = original.take(positions).astype(float)
            errors = _to_features(wanted - band.prediction.take(positions), band.quantum)
            error_weights = _fit(error_features, errors)
            centres = band.corrected(positions, _apply(error_weights, error_features))
            quanta = np.rint((wanted - centres) / band.quantum)
            symbols = quanta.clip(-MAX_SYMBOL, MAX_SYMBOL).astype(np.int32)
            size_weights = _fit(size_features, _size_of(symbols))

            self._weights += error_weights.tobytes() + size_weights.tobytes()
            # The symbols of all bands wait for the histograms, so they are kept in a narrow type.
            largest = int(np.abs(symbols).max(initial=0))
            narrow_type = np.min_scalar_type(-1 - largest)  # a signed type that holds ±largest
            tables = _choose_tables(size_weights, size_features)
            self._passes.append((tables, symbols.astype(narrow_type)))
            result.ravel()[positions] = self._context.reconstruct(band, positions, centres, symbols)
        return result

    def finish(self) -> bytes:
        """Return the weights, the histograms and the symbols of all bands."""
        counts = np.zeros(COUNT * BINS, np.int64)
        for tables, symbols in self._passes:
            bins = BIN_OF.take(np.abs(symbols.astype(np.int32)), mode="clip")
            flat_indexes = tables.astype(np.intp) * BINS + bins
            counts += np.bincount(flat_indexes, minlength=len(counts))
        histograms = _pack_histograms(counts.reshape(COUNT, BINS))
        writer = SymbolWriter(_coders_for(histograms))
        for tables, symbols in self._passes:
            writer.write(Runs(tables), symbols.astype(np.int32))
        return packing.join([bytes(self._weights), *histograms, writer.finish()])


class ResidualReader:
    """Reads what `ResidualWriter` wrote, band by band."""

    def __init__(self, data: bytes) -> None:
        self._weights, *histograms, stream = packing.split(data, _HISTOGRAMS + 2, "section")
        self._context = _Context()
        self._reader = SymbolReader(_coders_for(histograms), stream)

    def read(self, band: ResidualBand, out: np.ndarray) -> None:
        """Write the coded samples of the next band into `out`."""
        for positions, error_features, size_features in self._context.passes(band):
            error_weights = self._next_weights(len(error_features))
            size_weights = self._next_weights(len(size_features))
            tables = _choose_tables(size_weights, size_features)
            symbols = self._reader.read(Runs(tables)).dense(len(positions))
            centres = band.corrected(positions, _apply(error_weights, error_features))
            out.ravel()[positions] = self._context.reconstruct(band, positions, centres, symbols)

    def finish(self) -> None:
        """Raise a `CollageError` unless the symbols match their checksum."""
        self._reader.finish()

    def _next_weights(self, count: int) -> np.ndarray:
        if len(self._weights) < count:
            raise packing.damaged("section")
        weights = np.frombuffer(self._weights[:count], np.int8)
        self._weights = self._weights[count:]
        return weights
