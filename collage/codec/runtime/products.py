"""Matrix products on the calling thread. NumPy's own would start a pool of spinning threads."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from collage.codec.runtime.graph import Graph, Program


@cache
def _program(terms: int, dtype: str) -> Program:
    graph = Graph()

    def matrix() -> str:
        return graph.input(None, None, dtype=dtype)

    total = graph("Gemm", matrix(), matrix())
    for _ in range(terms - 1):
        total = graph("Gemm", matrix(), matrix(), total)
    return graph.compile(total, exact=True)


def sum_of_products(pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Σ left @ right over pairs of matrices, which are all float32 or all float64."""
    matrices = [matrix for pair in pairs for matrix in pair]
    program = _program(len(pairs), matrices[0].dtype.name)
    (total,) = program(*matrices)
    return total


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left @ right, for matrices that are both float32 or both float64."""
    return sum_of_products([(left, right)])


def mixed(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """Apply a matrix (new, old) to every pixel of planes (old, height, width)."""
    pixels = planes.reshape(len(planes), -1)
    return product(matrix, pixels).reshape(-1, *planes.shape[1:])
