"""The entropy coding of .clg files of versions 1 and 2."""

from functools import lru_cache

import numpy as np

from collage.codec.format.entropy import (
    DAMAGED,
    Coders,
    Distribution,
    Run,
    SymbolReader,
    categorical,
)
from collage.codec.model.tables import BIN_OF, COUNT, MAX_MAGNITUDE
from collage.support.errors import CollageError

_MAX_BASE = 4095


@lru_cache(maxsize=4)
def _symbol_distributions(coders: Coders) -> list[Distribution]:
    """For each table, the distribution of the symbols −MAX_MAGNITUDE to MAX_MAGNITUDE."""
    magnitudes = np.abs(np.arange(-MAX_MAGNITUDE, MAX_MAGNITUDE + 1))
    bins = BIN_OF[magnitudes]
    return [categorical(counts[bins]) for counts in coders.counts]


class EarlyReader(SymbolReader):
    """Reads a stream of version 1 or 2.

    A symbol is coded in one piece and not by its bin, a pass is a single stripe, more tables are
    skipped, and planes are predicted in row-major order.
    """

    striped = False
    first_table = 7

    def read_planes(self, count: int, rows: int, columns: int) -> np.ndarray:
        return np.stack([self._read_plane(rows, columns) for _ in range(count)])

    def _read_plane(self, rows: int, columns: int) -> np.ndarray:
        """A plane has one table. Each value is predicted from the left and from above."""
        table = self.read_choice(COUNT)
        values = self._read_symbols([(table, 0, rows * columns)]).tolist()
        for place in range(1, len(values)):
            if place < columns:
                predicted = values[place - 1]
            elif place % columns == 0:
                predicted = values[place - columns]
            else:
                predicted = (values[place - 1] + values[place - columns] + 1) // 2
            values[place] += predicted
        if max(map(abs, values)) > _MAX_BASE:
            raise CollageError(DAMAGED)
        return np.reshape(values, (rows, columns))

    def _read_outlier_flag(self) -> bool:
        return self.read_choice(2) == 0

    def _read_outlier_count(self, anywhere: Distribution) -> int:
        return self._decode(anywhere)

    def _read_symbols(self, runs: list[Run]) -> np.ndarray:
        symbols = self._decode_runs(runs, _symbol_distributions(self.coders)) - MAX_MAGNITUDE
        self._checksum.add(symbols)
        return symbols
