"""The layer that bounds the error: what the model's picture misses, in whole quanta of about twice the bound.

Each band is coded in two checkerboard passes. A linear guess from the neighbours and from the bands before corrects
the picture, and a second one picks a histogram. Both are fitted to the section and use whole numbers only.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from collage.codec.format import packing
from collage.codec.format.entropy import MAX_SYMBOL, QUIET, Coders, Reader, Runs, Writer
from collage.codec.model.tables import BIN_OF, BIN_SIZES, BINS, COUNT, PRECISION

FINE = 16  # parts of a quantum in which the guesses work
BANDS_BACK = 3
_LIMIT = 2**17  # of a feature, which keeps the sums within 32 bits
_CLASS_EDGES = np.unique([((4 + step) << shift) // 4 for shift in range(17) for step in (0, 2)])
_EIGHTHS = np.array([256, 279, 304, 332, 362, 395, 431, 470])  # 256·2^(n/8)


@dataclass(frozen=True)
class Layer:
    """One band. guess: float64 (height, width), the model's picture. coded: which samples this layer holds.

    settle: from real values to samples.
    """

    guess: np.ndarray
    coded: np.ndarray
    quantum: float
    whole: bool
    settle: Callable[[np.ndarray], np.ndarray]


def _around(plane: np.ndarray) -> np.ndarray:
    padded = np.pad(plane, 1)
    return padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]


def _spread(plane: np.ndarray) -> np.ndarray:
    """The mean of 3×3, weighted 1, 2, 1 along each axis."""
    padded = np.pad(plane, 1, "edge")
    rows = padded[:-2] + 2 * padded[1:-1] + padded[2:]
    return (rows[:, :-2] + 2 * rows[:, 1:-1] + rows[:, 2:]) >> 4


def _in_parts(values: np.ndarray, quantum: float) -> np.ndarray:
    return np.rint(np.nan_to_num(values * (FINE / quantum))).clip(-_LIMIT, _LIMIT).astype(np.int32)


def _weighted(weights: np.ndarray, features: np.ndarray) -> np.ndarray:
    """Weights count in 64ths."""
    return (np.einsum("f,fn->n", weights.astype(np.int32), features) + 32) >> 6


class _Walk:
    """What encoder and decoder share: the state that passes from band to band."""

    def __init__(self) -> None:
        self._changes: list[np.ndarray] = []
        self._sizes: list[np.ndarray] = []

    def passes(self, layer: Layer) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Each pass's places, and its features for the miss and for its size. Call `learn` after each."""
        guess, shape = layer.guess, layer.guess.shape
        padded = np.pad(guess, 1, "edge")
        bend = _in_parts(
            padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:] - 4 * guess,
            4 * layer.quantum,
        )
        before = self._changes[-BANDS_BACK:]
        signed, sized = [bend, *before], [np.full(shape, 4 * FINE, np.int32), _spread(np.abs(bend))]
        sized += [part for size in self._sizes[-1:] for part in (size, _spread(_spread(size)))]
        self._changes, self._sizes = (
            [*before, np.zeros(shape, np.int32)],
            [np.zeros(shape, np.int32)],
        )
        black = np.indices(shape, np.int16).sum(0, np.int16) % 2 == 0
        for colour in (black, ~black):
            places = np.flatnonzero(colour & layer.coded)
            if colour is not black:
                signed += [
                    _around(change) >> 2
                    for change in (self._changes[-1], *(part * black for part in before[-1:]))
                ]
                sized += [near := _around(self._sizes[0]) >> 2, 2 * _spread(_spread(near))]
            yield (
                places,
                np.stack([part.take(places) for part in signed]),
                np.stack([part.take(places) for part in sized]),
            )

    def learn(
        self, layer: Layer, places: np.ndarray, shifts: np.ndarray, symbols: np.ndarray
    ) -> np.ndarray:
        """The samples of a pass."""
        samples = layer.settle(centres(layer, places, shifts) + symbols * layer.quantum)
        self._changes[-1].ravel()[places] = _in_parts(
            samples - layer.guess.take(places), layer.quantum
        )
        self._sizes[0].ravel()[places] = FINE * np.minimum(np.abs(symbols), _LIMIT // FINE)
        return samples


def centres(layer: Layer, places: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    values = layer.guess.take(places) + shifts * (layer.quantum / FINE)
    return np.rint(values) if layer.whole else values


def _classes(weights: np.ndarray, features: np.ndarray) -> np.ndarray:
    return (QUIET + _CLASS_EDGES.searchsorted(_weighted(weights, 4 * features), "right")).astype(
        np.uint8
    )


def _fitted(features: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """int8, by least squares on some of the samples, without the few that are far off."""
    stride = len(targets) // 20000 | 1
    some, wanted = features[:, ::stride].astype(float), targets[::stride].astype(float)
    trust = 1 / (np.abs(some).sum(0) / len(some) + np.abs(wanted).sum() / max(len(wanted), 1) + 1)
    moments = np.einsum("fn,gn->fg", some * trust, some) + 1e-3 * np.eye(len(some))
    weights = np.linalg.solve(moments, np.einsum("fn,n->f", some * trust, wanted))
    return np.rint(64 * weights).clip(-127, 127).astype(np.int8)


def _coders(histograms: list[bytes]) -> Coders:
    """A histogram has a byte for each bin: 0 if that is empty, and else 1 + 8·log₂ of its count."""
    counts = np.zeros((COUNT, BINS), np.int64)
    for row, histogram in zip(counts[QUIET:], histograms, strict=False):
        logs = np.frombuffer(histogram[:BINS], np.uint8).astype(np.int64).clip(0, 200)
        weights = np.where(logs, _EIGHTHS[(logs - 1) % 8] << np.maximum(logs - 1, 0) // 8, 0)
        room = PRECISION - BIN_SIZES.sum()
        row[: len(logs)] = weights * room // max(weights.sum(), 1) // BIN_SIZES[: len(logs)]
    counts[:, 0] += PRECISION - (counts + 1) @ BIN_SIZES
    return Coders(counts)


class ResidualWriter:
    def __init__(self) -> None:
        self._walk, self._weights = _Walk(), bytearray()
        self._passes: list[tuple[np.ndarray, np.ndarray]] = []

    def add(self, layer: Layer, original: np.ndarray) -> np.ndarray:
        """Code a band, and give what the decoder will make of it. The caller checks that against the bound."""
        result = np.zeros_like(original)
        for places, signed, sized in self._walk.passes(layer):
            wanted = original.take(places).astype(float)
            weights = _fitted(signed, _in_parts(wanted - layer.guess.take(places), layer.quantum))
            shifts = _weighted(weights, signed)
            symbols = np.rint((wanted - centres(layer, places, shifts)) / layer.quantum).clip(
                -MAX_SYMBOL, MAX_SYMBOL
            )
            symbols = symbols.astype(np.int32)
            scales = _fitted(sized, FINE * np.minimum(np.abs(symbols), _LIMIT // FINE))
            self._weights += weights.tobytes() + scales.tobytes()
            narrow = np.min_scalar_type(-1 - int(np.abs(symbols).max(initial=0)))
            self._passes.append((_classes(scales, sized), symbols.astype(narrow)))
            result.ravel()[places] = self._walk.learn(layer, places, shifts, symbols)
        return result

    def finish(self) -> bytes:
        counts = np.zeros(COUNT * BINS, np.int64)
        for classes, symbols in self._passes:
            bins = BIN_OF.take(np.abs(symbols.astype(np.int32)), mode="clip")
            counts += np.bincount(classes.astype(np.intp) * BINS + bins, minlength=len(counts))
        logs = np.where(counts, 1 + np.rint(8 * np.log2(np.maximum(counts, 1))), 0).astype(np.uint8)
        histograms = [
            row.tobytes().rstrip(b"\0")
            for row in logs.reshape(COUNT, BINS)[QUIET:][: len(_CLASS_EDGES) + 1]
        ]
        writer = Writer(_coders(histograms))
        for classes, symbols in self._passes:
            writer.write(Runs(classes), symbols.astype(np.int32))
        return packing.join([bytes(self._weights), *histograms, writer.finish()])


class ResidualReader:
    def __init__(self, data: bytes) -> None:
        self._weights, *histograms, stream = packing.split(data, len(_CLASS_EDGES) + 3, "section")
        self._walk, self._reader = _Walk(), Reader(_coders(histograms), stream)

    def read(self, layer: Layer, out: np.ndarray) -> None:
        """Fill in the coded samples of a band."""
        for places, signed, sized in self._walk.passes(layer):
            weights, scales = self._next(len(signed)), self._next(len(sized))
            symbols = self._reader.read(Runs(_classes(scales, sized))).dense(len(places))
            out.ravel()[places] = self._walk.learn(
                layer, places, _weighted(weights, signed), symbols
            )

    def finish(self) -> None:
        self._reader.finish()

    def _next(self, count: int) -> np.ndarray:
        taken, self._weights = self._weights[:count], self._weights[count:]
        if len(taken) < count:
            raise packing.damaged("section")
        return np.frombuffer(taken, np.int8)
