"""The network that doubles the size of decoded planes."""

import torch
import torch.nn.functional as F
from torch import Tensor

from collage.codec.model.architecture import MAGNIFIER_HINTS
from collage.codec.model.layout import FINE
from collage.codec.model.resampling import MAGNIFIER_UNIT, area_weights, doubling_edges
from collage.codec.network.post_filter import PostFilter
from collage.codec.network.precision import full_precision
from collage.support.devices import upload


def doubled(planes: Tensor) -> Tensor:
    """Interpolate (batch, channel, height, width) to twice the size. Pooling undoes this."""
    _, _, height, width = planes.shape
    down = _doubling_matrix(height, planes.device)
    across = _doubling_matrix(width, planes.device)
    with full_precision(planes):
        return down @ planes @ across.T


def _doubling_matrix(length: int, device: torch.device) -> Tensor:
    _, weights = area_weights(doubling_edges(length), length)
    return upload(torch.from_numpy(weights), device)


class Magnifier(PostFilter):
    """A post-filter on interpolated planes. Its pooled domains are cells of the smaller picture.

    Args:
        width: The number of hidden features.
        self_reference: Whether to add the collage's domains.
    """

    def __init__(self, width: int, self_reference: bool) -> None:
        super().__init__(width, MAGNIFIER_HINTS, self_reference)

    def magnify(self, planes: Tensor, coarseness: Tensor, octave: int) -> Tensor:
        """Double the size of planes.

        Args:
            planes: Shape (batch, 3, height, width) for pixels in 0..1. Sides are multiples of 4.
            coarseness: Shape (batch,), the coarseness of each file's step.
            octave: How often the planes have been doubled already.

        Returns:
            Planes of twice the size, whose means of 2×2 pixels are the given planes.
        """
        interpolated = doubled(planes)
        _, _, height, width = interpolated.shape
        hints = torch.stack([coarseness, torch.full_like(coarseness, octave)], 1)
        cell_hints = hints[:, None, None].expand(-1, height // FINE.size, width // FINE.size, -1)
        filtered = self(interpolated / MAGNIFIER_UNIT, cell_hints) * MAGNIFIER_UNIT
        change = filtered - interpolated
        # Without its 2×2 means, the change leaves the smaller picture as it is.
        changed = interpolated + change
        change_means = F.interpolate(F.avg_pool2d(change, 2), scale_factor=2)
        return changed - change_means
