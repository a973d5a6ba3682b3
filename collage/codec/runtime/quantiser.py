"""Rate-distortion optimised quantisation, as `collage.codec.network.quantiser` defines it."""

import numpy as np

from collage.codec.format.entropy import MAX_SYMBOL, Runs, Sparse, Writer
from collage.codec.model.rounding import DEAD_ZONE, GROWTH, PRICED, SLOPE_TRUST, TRADE_OFF
from collage.codec.runtime.context import Band, as_rows


class Quantiser:
    """Chooses and writes the symbols of one level. Without rate slopes it takes those nearest to the values."""

    def __init__(
        self, writer: Writer, values: np.ndarray, rate_slopes: np.ndarray | None = None
    ) -> None:
        """Both (row, column, coefficient)."""
        self._writer, self._values = (
            writer,
            np.ascontiguousarray(values, np.float32).reshape(-1, values.shape[2]),
        )
        self._slopes = None if rate_slopes is None else rate_slopes.reshape(self._values.shape)
        prices = writer.coders.bits[:, : PRICED + 1].astype(np.float32)
        self._rises, self._growth = np.diff(prices, append=prices[:, -1:]), SLOPE_TRUST * GROWTH

    def __call__(self, band: Band) -> Sparse:
        residuals = (
            as_rows(self._values[:, band.coefficients])[band.cells]
            .view(np.float32)
            .reshape(band.indexes.shape)
        )
        if band.means is not None:
            residuals -= band.means
        places = np.flatnonzero(np.abs(residuals) > np.float32(DEAD_ZONE))
        residuals = residuals.take(places)
        sizes = np.minimum(np.abs(residuals), MAX_SYMBOL - 1)
        sizes = (
            np.rint(sizes)
            if self._slopes is None
            else self._cheaper(sizes, self._slopes, band, places)
        )
        symbols = Sparse(places, np.copysign(sizes, residuals).astype(np.int32))
        runs, dense = Runs(band.indexes), symbols.dense(band.indexes.size)
        with band.turn:
            self._writer.write(runs, dense)
        return symbols

    def _cheaper(
        self, sizes: np.ndarray, slopes: np.ndarray, band: Band, places: np.ndarray
    ) -> np.ndarray:
        """Of the two whole numbers around each size."""
        low = np.floor(sizes)
        priced = np.minimum(low, PRICED).astype(np.intp)
        extra = self._rises.take(band.indexes.take(places).astype(np.intp) * (PRICED + 1) + priced)
        cell, coefficient = np.divmod(places, band.indexes.shape[1])
        flat = band.cells.take(cell) * slopes.shape[1] + coefficient + band.coefficients.start
        extra += slopes.take(flat) * self._growth.take(priced)
        return low + (((sizes - low) * 2 - 1) * np.float32(TRADE_OFF) > extra)
