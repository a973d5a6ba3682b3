"""Each image's own orthonormal colour axes, stored as three bytes."""

import numpy as np

LUMA_DIRECTIONS, CHROMA_DIRECTIONS = 64, 10  # to a radian
_STANDARD = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def axes(rotation: tuple[int, int, int]) -> np.ndarray:
    """float32 (3, 3): its rows are the luma axis and the two chroma axes, in RGB."""
    # Rodrigues' formula. SciPy has it too, but takes longer to import than a picture takes to decode.
    vector = np.array(rotation) / 128
    cross, turns = np.cross(np.eye(3), vector), np.linalg.norm(vector) / np.pi
    matrix = np.eye(3) + np.sinc(turns) * cross + np.sinc(turns / 2) ** 2 / 2 * cross @ cross
    return (matrix @ _STANDARD).astype(np.float32)


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)


def best_rotation(pixels: np.ndarray) -> tuple[int, int, int]:
    """Aim the axes along the principal components of the image's edges. pixels: (height, width, 3) in 0..1."""
    steps = np.concatenate([np.diff(pixels, axis=axis).reshape(-1, 3) for axis in (0, 1)])
    edges = np.einsum("ac,nc->an", _STANDARD, steps)
    # Bits follow the logarithm of an edge's strength, so strong edges get less than their squared share.
    moments = np.einsum("an,bn->ab", edges / (np.linalg.norm(edges, axis=0) + 0.02), edges)
    found = np.linalg.eigh(moments + np.diag([3e-6, 2e-6, 1e-6]))[1].T[::-1]
    luma, chroma = (found[axis] * (1 if found[axis, axis] >= 0 else -1) for axis in (0, 1))
    # Coarse directions stay the same when a decoded picture is saved again, and so then do most of its symbols.
    luma = _unit(np.rint(LUMA_DIRECTIONS * luma))
    chroma = np.rint(CHROMA_DIRECTIONS * chroma)
    chroma = _unit(chroma - (chroma @ luma) * luma)
    matrix = np.array([luma, chroma, np.cross(luma, chroma)])
    # Two diagonal entries are not negative, which keeps the angle well short of a half turn.
    sine = (matrix - matrix.T)[[2, 0, 1], [1, 2, 0]] / 2
    vector = (
        128 * sine / np.sinc(np.arctan2(np.linalg.norm(sine), (matrix.trace() - 1) / 2) / np.pi)
    )
    x, y, z = np.rint(vector * min(1, 127 / max(np.abs(vector).max(), 1))).astype(int).tolist()
    return x, y, z
