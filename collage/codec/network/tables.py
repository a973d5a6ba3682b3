"""The family of distributions from which the context model picks one for each symbol."""

import torch
from torch import Tensor, nn

from collage.codec.model.tables import (
    BIN_OF,
    BIN_SIZES,
    BINS,
    COUNT,
    EDGES,
    MAX_MAGNITUDE,
    PRECISION,
)


class Tables(nn.Module):
    """Symmetric distributions over the integers, from almost surely zero (table 0) to very wide.

    They start as Student's t and their shapes are learned. Evaluation mode uses the `counts` that `freeze` stored.
    """

    start: Tensor
    counts: Tensor
    bin: Tensor
    sizes: Tensor

    def __init__(self) -> None:
        super().__init__()
        scales = torch.logspace(-1.4, 2.4, COUNT, dtype=torch.float64)[:, None]
        # The t distribution with four degrees of freedom has a closed form.
        t = (torch.from_numpy(EDGES) - 0.5).clamp_min(0) / scales
        sine = t / (t**2 + 4).sqrt()
        mass = (sine * (3 - sine**2) / 2).diff(dim=1).clamp_min(1e-9)
        self.register_buffer("start", mass.log().float(), persistent=False)
        self.register_buffer("bin", torch.tensor(BIN_OF), persistent=False)
        self.register_buffer("sizes", torch.tensor(BIN_SIZES), persistent=False)
        self.register_buffer("counts", torch.zeros(COUNT, BINS, dtype=torch.int32))
        self.shapes = nn.Parameter(torch.zeros(COUNT // 4, BINS))
        self.freeze()

    def _probabilities(self) -> Tensor:
        shapes = nn.functional.interpolate(
            self.shapes.T[None], COUNT, mode="linear", align_corners=True
        )[0].T
        return (self.start + shapes).softmax(1) / self.sizes

    def bits(self) -> Tensor:
        """(table, bin): the cost of one symbol."""
        if self.training:
            return -torch.log2(self._probabilities() + 1 / PRECISION)
        return -torch.log2((self.counts.double() + 1) / PRECISION).float()

    @torch.no_grad()
    def freeze(self) -> None:
        """Round the learned tables to `counts`, on the CPU. With 1 added to each, they sum to the coder's precision."""
        counts = (
            (self._probabilities().double() * (PRECISION - 2 * MAX_MAGNITUDE - 1)).floor().long()
        )
        counts[:, 0] += PRECISION - ((counts + 1) * self.sizes).sum(1)
        self.counts.copy_(counts)
