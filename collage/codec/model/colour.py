"""Each image's own orthonormal colour axes.

They are a rotation of fixed standard axes. A file stores the rotation as three signed bytes: a
rotation vector in units of 1/128 radian.
"""

import numpy as np

Rotation = tuple[int, int, int]

_UNITS_PER_RADIAN = 128
_MAX_COMPONENT = 127
# The rows are luma and two chroma axes, in RGB.
_STANDARD_AXES = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])

# The directions of the axes are rounded to about this many for each radian.
_LUMA_DIRECTIONS = 64
_CHROMA_DIRECTIONS = 10
_WEAK_EDGE = 0.02  # for pixels in 0..1
_TIE_BREAKER = np.diag([3e-6, 2e-6, 1e-6])  # gives a flat image the standard axes


def axes(rotation: Rotation) -> np.ndarray:
    """The colour axes as float32 (3, 3). Its rows are luma and the two chroma axes, in RGB."""
    # Rodrigues' formula. Importing SciPy for it would take longer than decoding a picture.
    vector = np.array(rotation) / _UNITS_PER_RADIAN
    cross = np.cross(np.eye(3), vector)  # the matrix K of the cross product with `vector`
    # For the angle θ, the rotation is I + sin(θ)/θ · K + (1 − cos θ)/θ² · K². Both factors are
    # written with `sinc`, which is also defined at θ = 0.
    half_turns = np.linalg.norm(vector) / np.pi
    first_order = np.sinc(half_turns) * cross
    second_order = np.sinc(half_turns / 2) ** 2 / 2 * cross @ cross
    matrix = np.eye(3) + first_order + second_order
    return (matrix @ _STANDARD_AXES).astype(np.float32)


def best_rotation(pixels: np.ndarray) -> Rotation:
    """Aim the axes along the principal components of an image's edges.

    Args:
        pixels: RGB of shape (height, width, 3), in 0..1.

    Returns:
        The argument for `axes`, each number within ±127.
    """
    luma, chroma = _principal_axes(pixels)
    # Coarse directions stay the same when a decoded picture is saved again. Most of its symbols
    # then stay the same too.
    luma = _normalised(np.rint(_LUMA_DIRECTIONS * luma))
    chroma = np.rint(_CHROMA_DIRECTIONS * chroma)
    chroma = _normalised(chroma - (chroma @ luma) * luma)
    return _rotation_vector(np.array([luma, chroma, np.cross(luma, chroma)]))


def _principal_axes(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two strongest directions of the differences between neighbours, in the standard axes."""
    differences = np.concatenate([np.diff(pixels, axis=axis).reshape(-1, 3) for axis in (0, 1)])
    edges = np.einsum("ac,nc->an", _STANDARD_AXES, differences)
    # Bits grow with the logarithm of an edge's strength, so a strong edge counts for less than
    # its square.
    weighted = edges / (np.linalg.norm(edges, axis=0) + _WEAK_EDGE)
    moments = np.einsum("an,bn->ab", weighted, edges)
    eigenvectors = np.linalg.eigh(moments + _TIE_BREAKER).eigenvectors
    _, second, first = eigenvectors.T

    # Signs that agree with the standard axes keep the rotation well short of a half turn.
    if first[0] < 0:
        first = -first
    if second[1] < 0:
        second = -second
    return first, second


def _rotation_vector(matrix: np.ndarray) -> Rotation:
    """The stored form of a rotation matrix. An angle that is too large for it is reduced."""
    skew = (matrix - matrix.T) / 2
    axis_times_sine = np.array([skew[2, 1], skew[0, 2], skew[1, 0]])
    cosine = (matrix.trace() - 1) / 2
    angle = np.arctan2(np.linalg.norm(axis_times_sine), cosine)
    vector = _UNITS_PER_RADIAN * axis_times_sine / np.sinc(angle / np.pi)

    largest = np.abs(vector).max()
    if largest > _MAX_COMPONENT:
        vector = vector * (_MAX_COMPONENT / largest)
    x, y, z = np.rint(vector).astype(int).tolist()
    return x, y, z


def _normalised(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)
