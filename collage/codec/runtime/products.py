"""Matrix products on the calling thread. NumPy's own would start a pool of spinning threads."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from collage.codec.runtime.graph import Graph, Program


@cache
def _program(terms: int, dtype: str) -> Program:
    graph = Graph()
    total: list[str] = []
    for _ in range(terms):
        total = [
            graph(
                "Gemm",
                graph.input(None, None, dtype=dtype),
                graph.input(None, None, dtype=dtype),
                *total,
            )
        ]
    return graph.compile(*total, exact=True)


def sum_of_products(pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Σ a @ b, of matrices that are all float32 or all float64."""
    return _program(len(pairs), pairs[0][0].dtype.name)(
        *(matrix for pair in pairs for matrix in pair)
    )[0]


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return sum_of_products([(left, right)])


def mixed(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """(new, old) applied to every pixel of (old, height, width)."""
    return product(matrix, planes.reshape(len(planes), -1)).reshape(-1, *planes.shape[1:])
