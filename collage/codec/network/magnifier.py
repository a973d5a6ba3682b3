"""The collage at twice the size: what to put between the decoded pixels."""

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from collage.codec.model.layout import FINE
from collage.codec.model.model_file import MAGNIFIER_HINTS
from collage.codec.model.resampling import MAGNIFIER_UNIT, area_weights
from collage.codec.network.post_filter import PostFilter, full_precision
from collage.support.devices import upload


def doubled(planes: Tensor) -> Tensor:
    """(batch, channel, height, width) interpolated to twice the size, such that pooling gives the planes back."""
    down, across = (
        upload(
            torch.from_numpy(area_weights(np.arange(2 * length + 1) / 2, length)[1]), planes.device
        )
        for length in planes.shape[2:]
    )
    with full_precision(planes):
        return down @ planes @ across.T


class Magnifier(PostFilter):
    """A post-filter on the interpolated planes. Its pooled domains are cells of the picture one octave down."""

    def __init__(self, width: int, self_reference: bool) -> None:
        super().__init__(width, MAGNIFIER_HINTS, self_reference)

    def magnify(self, planes: Tensor, coarseness: Tensor, octave: int) -> Tensor:
        """planes: (batch, 3, height, width), for pixels in 0..1, with sides that are multiples of 4.

        coarseness: (batch,), of the file's step. octave: how often the planes have been doubled already.
        """
        plain = doubled(planes)
        hints = torch.stack([coarseness, torch.full_like(coarseness, octave)], 1)[:, None, None]
        cells = hints.expand(-1, plain.shape[2] // FINE.size, plain.shape[3] // FINE.size, -1)
        change = self(plain / MAGNIFIER_UNIT, cells) * MAGNIFIER_UNIT - plain
        return plain + change - F.interpolate(F.avg_pool2d(change, 2), scale_factor=2)
