"""Arrays of symbols through the range coder, for platforms on which constriction has no wheel.

The classes take the same arguments as constriction's, as far as `format/entropy.py` uses them, and
give the same words.
"""

from typing import Any

import numpy as np

from collage.codec.kernels import range_coder
from collage.codec.kernels.compiling import int64, kernel
from collage.codec.kernels.range_coder import TOTAL, Coder, code_uniform, narrow, quantile

_PURPOSE = "the range coder"


class Uniform:
    """The symbols 0 to `size` − 1, all equally likely.

    If `size` is None, an array with a size for each symbol is passed to `encode` or `decode`.
    """

    def __init__(self, size: int | None = None) -> None:
        self.size = size


class Categorical:
    """The symbols from 0, with the probabilities (counts + 1) / TOTAL, which must sum to 1.

    Attributes:
        edges: Where each symbol's interval starts, and at last where they end.
    """

    def __init__(self, counts: np.ndarray, perfect: bool) -> None:
        self.edges = np.append(0, np.cumsum(counts.astype(np.int64) + 1))
        if perfect or self.edges[-1] != TOTAL or counts.min() < 0:
            raise ValueError("the probabilities would have to be rounded")


class RangeEncoder:
    """Writes symbols to 32-bit words."""

    def __init__(self) -> None:
        self._coder = range_coder.encoder(0)

    def encode(
        self, symbols: int | np.ndarray, model: Uniform | Categorical, sizes: Any = None
    ) -> None:
        """Write one symbol or an array of them. `sizes` are for a `Uniform` that has none."""
        numbers = np.array(symbols, np.int32, ndmin=1)
        state, words = self._coder
        needed = int(state["position"][0]) + len(numbers)  # no symbol takes more than a word
        if needed > len(words):
            self._coder = Coder(state, np.pad(words, (0, needed)))
        _code(self._coder, numbers, model, sizes)

    def get_compressed(self) -> np.ndarray:
        """Return the words so far, as uint32."""
        words = range_coder.finish(self._coder)
        assert words is not None
        return words


class RangeDecoder:
    """Reads symbols from the words of a `RangeEncoder`."""

    def __init__(self, words: np.ndarray) -> None:
        self._coder = range_coder.decoder(words)

    def decode(self, model: Uniform | Categorical, wanted: Any = None) -> Any:
        """Read one symbol, or `wanted` of them, or one for each of an array of sizes.

        Raises:
            ValueError: If no encoder can have written these words.
        """
        if isinstance(wanted, np.ndarray):
            symbols = np.zeros(len(wanted), np.int32)
        else:
            symbols = np.zeros(1 if wanted is None else wanted, np.int32)
        _code(self._coder, symbols, model, wanted)
        if self._coder.state["is_damaged"][0]:
            raise ValueError("the words are damaged")
        return int(symbols[0]) if wanted is None else symbols


def _code(coder: Coder, symbols: np.ndarray, model: Uniform | Categorical, sizes: Any) -> None:
    """Check what the kernels rely on, and run the one for this model."""
    if isinstance(model, Categorical):
        _check_symbols(symbols, len(model.edges) - 1)
        _code_categorical(coder, symbols, model.edges)
        return
    sizes = np.full(len(symbols), sizes if model.size is None else model.size, np.int64)
    if ((sizes < 2) | (sizes > TOTAL)).any():
        raise ValueError(f"a uniform distribution has 2 to {TOTAL} symbols")
    _check_symbols(symbols, sizes)
    _code_uniform(coder, symbols, sizes)


def _check_symbols(symbols: np.ndarray, sizes: int | np.ndarray) -> None:
    if ((symbols < 0) | (symbols >= sizes)).any():
        raise ValueError("a symbol lies outside its distribution")


@kernel(_PURPOSE)
def _code_uniform(coder: Coder, symbols: np.ndarray, sizes: np.ndarray) -> None:
    for index in range(len(symbols)):
        symbols[index] = code_uniform(coder, int64(symbols[index]), sizes[index])


@kernel(_PURPOSE)
def _code_categorical(coder: Coder, symbols: np.ndarray, edges: np.ndarray) -> None:
    for index in range(len(symbols)):
        if range_coder.is_decoding(coder):
            number = quantile(coder)
            low = 0
            high = len(edges) - 1
            while high - low > 1:
                middle = (low + high) >> 1
                if edges[middle] <= number:
                    low = middle
                else:
                    high = middle
            symbols[index] = low
        narrow(coder, edges[symbols[index]], edges[symbols[index] + 1])
