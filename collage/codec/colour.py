"""Each image's own orthonormal colour axes, stored as three bytes."""

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor

from collage.codec.container import Turn

_STANDARD = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def axes(turn: Turn) -> Tensor:
    """(3, 3): its rows are the luma axis and the two chroma axes, in RGB."""
    return torch.from_numpy(Rotation.from_rotvec(np.array(turn) / 128).as_matrix() @ _STANDARD).float()


def best_turn(image: Tensor, stride: int) -> Turn:
    """Aim the axes along the principal components of the image's edges. image: (3, height, width) in 0..1."""
    sparse = image[:, ::stride, ::stride]
    edges = torch.cat([sparse.diff(dim=1).flatten(1), sparse.diff(dim=2).flatten(1)], 1).double().numpy()
    edges = _STANDARD @ edges
    # Bits follow the logarithm of an edge's strength, so strong edges get less than their squared share.
    moments = (edges / (np.linalg.norm(edges, axis=0) + 0.02)) @ edges.T + np.diag([3e-6, 2e-6, 1e-6])
    found = np.linalg.eigh(moments)[1].T[::-1]
    luma, chroma = (found[axis] * (1 if found[axis, axis] >= 0 else -1) for axis in (0, 1))
    vector = Rotation.from_matrix([luma, chroma, np.cross(luma, chroma)]).as_rotvec() * 128
    x, y, z = np.rint(vector * min(1, 127 / max(np.abs(vector).max(), 1))).astype(int).tolist()
    return x, y, z


def to_planes(image: Tensor, turn: Turn) -> Tensor:
    """RGB or grey in 0..1, (batch, 3 or 1, height, width), to three planes around zero: luma and two of chroma."""
    matrix = axes(turn) if image.shape[1] == 3 else torch.tensor([[3**0.5], [0], [0]])
    return (matrix @ (image - 0.5).flatten(2)).unflatten(2, image.shape[2:])


def to_rgb(planes: Tensor, turn: Turn) -> Tensor:
    return (axes(turn).T @ planes.flatten(2)).view(planes.shape).add_(0.5)
