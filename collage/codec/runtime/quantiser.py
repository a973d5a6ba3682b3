"""Rate-distortion optimised quantisation, which `collage.codec.network.quantiser` defines."""

import numpy as np

from collage.codec.format.entropy import MAX_SYMBOL, Runs, Sparse, SymbolWriter
from collage.codec.model.rounding import DEAD_ZONE, MAX_PRICED, SLOPE_FACTORS, TRADE_OFF
from collage.codec.runtime.context import Stripe, as_rows


class Quantiser:
    """Chooses and writes the symbols of one level. The context model calls it for each stripe.

    Args:
        writer: The stream to write to.
        values: Shape (row, column, coefficient), the values to quantise.
        rate_slopes: The same shape, as in `Targets`. Without them, values are simply rounded.
    """

    def __init__(
        self, writer: SymbolWriter, values: np.ndarray, rate_slopes: np.ndarray | None = None
    ) -> None:
        self._writer = writer
        self._count = values.shape[2]
        self._values = np.ascontiguousarray(values, np.float32).reshape(-1, self._count)
        self._rate_slopes = None if rate_slopes is None else rate_slopes.ravel()
        bits = writer.coders.bits[:, : MAX_PRICED + 1].astype(np.float32)
        # (table, magnitude): how many more bits the next larger magnitude costs.
        self._extra_bits = np.diff(bits, append=bits[:, -1:])

    def __call__(self, stripe: Stripe) -> Sparse:
        """Quantise and write a stripe, and return its symbols."""
        rows = as_rows(self._values[:, stripe.coefficients])[stripe.cells]
        residuals = rows.view(np.float32).reshape(stripe.indexes.shape)
        if stripe.means is not None:
            residuals -= stripe.means

        # Most residuals lie in the dead zone, so only the others are looked at.
        places = np.flatnonzero(np.abs(residuals) > np.float32(DEAD_ZONE))
        residuals = residuals.take(places)
        magnitudes = np.minimum(np.abs(residuals), MAX_SYMBOL - 1)
        magnitudes = self._round(magnitudes, stripe, places)
        symbols = Sparse(places, np.copysign(magnitudes, residuals).astype(np.int32))

        runs = Runs(stripe.indexes)
        dense = symbols.dense(stripe.indexes.size)
        with stripe.turn:
            self._writer.write(runs, dense)
        return symbols

    def _round(self, magnitudes: np.ndarray, stripe: Stripe, places: np.ndarray) -> np.ndarray:
        """Round each magnitude down or up, whichever gives less bits + TRADE_OFF · squared error.

        The bits are those of the symbol itself, plus an estimate from its rate slope of what it
        costs the later passes. `places` are the magnitudes' flat positions in the stripe.
        """
        if self._rate_slopes is None:
            return np.rint(magnitudes)
        lower = np.floor(magnitudes)
        priced = np.minimum(lower, MAX_PRICED).astype(np.intp)

        # `take` with flat positions is much faster than indexing with two arrays.
        tables = stripe.indexes.take(places).astype(np.intp)
        extra_bits = self._extra_bits.take(tables * (MAX_PRICED + 1) + priced)
        cell, coefficient = np.divmod(places, stripe.indexes.shape[1])
        in_level = stripe.cells.take(cell) * self._count + stripe.coefficients.start + coefficient
        extra_bits += self._rate_slopes.take(in_level) * SLOPE_FACTORS.take(priced)

        error_saved = 2 * (magnitudes - lower) - 1  # in squared steps, by rounding up
        rounds_up = error_saved * np.float32(TRADE_OFF) > extra_bits
        return lower + rounds_up
