"""Magnifying the constant term."""

import torch
import torch.nn.functional as F
from torch import Tensor

REACH = 5


def _taps(scale: int) -> Tensor:
    """(phase, tap): Lagrange interpolation of the running sum, differenced again.

    A pixel is the mean over its area, not a point sample. Interpolating the running sum respects that:
    the magnified pixels average to the original one, which undoes the blur of its area.
    """
    nodes, points = torch.arange(-REACH, REACH + 2).double(), torch.arange(scale + 1).double()[:, None] / scale
    others = [nodes[nodes != node] for node in nodes]
    kernel = torch.stack(
        [((points - rest) / (node - rest)).prod(1) for node, rest in zip(nodes, others, strict=True)], 1
    )
    return kernel.flip(1).cumsum(1).flip(1)[:, 1:].diff(dim=0) * scale


def magnify(planes: Tensor, scale: int) -> Tensor:
    """(batch, channel, height, width) to `scale` times the size, such that pooling gives the planes back."""
    if scale == 1:
        return planes
    taps = _taps(scale).to(planes)
    for _ in range(2):
        windows = F.pad(planes, (REACH, REACH, 0, 0), mode="replicate").unfold(3, 2 * REACH + 1, 1)
        planes = (windows @ taps.T).flatten(3).mT
    return planes.contiguous()
