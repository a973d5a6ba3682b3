"""The family of distributions from which the context model picks one for each symbol."""

import torch
from torch import Tensor, nn

COUNT = 64
MAX_SYMBOL = 8191
PRECISION = 2**24  # of constriction's range coder

# Magnitudes share a probability within a bin: single values up to 15, then four bins an octave.
_EDGES = torch.tensor([*range(16), *((4 + step) << shift for shift in range(2, 11) for step in range(4)), 8192])
BIN = torch.bucketize(torch.arange(MAX_SYMBOL + 1), _EDGES, right=True) - 1
BIN_SIZES = torch.cat([torch.ones(1, dtype=torch.long), 2 * _EDGES.diff()[1:]])  # both signs


class Tables(nn.Module):
    """Symmetric distributions over the integers, from almost surely zero (table 0) to very wide.

    They start as Student's t and their shapes are learned. `counts` holds them as the range coder takes them.
    """

    start: Tensor
    counts: Tensor
    bin: Tensor
    sizes: Tensor

    def __init__(self) -> None:
        super().__init__()
        scales = torch.logspace(-1.4, 2.4, COUNT, dtype=torch.float64)[:, None]
        # The t distribution with four degrees of freedom has a closed form.
        t = (_EDGES - 0.5).clamp_min(0) / scales
        sine = t / (t**2 + 4).sqrt()
        mass = (sine * (3 - sine**2) / 2).diff(dim=1).clamp_min(1e-9)
        self.register_buffer("start", mass.log().float())
        self.register_buffer("counts", torch.zeros(COUNT, len(BIN_SIZES), dtype=torch.int32))
        self.register_buffer("bin", BIN.clone(), persistent=False)
        self.register_buffer("sizes", BIN_SIZES.clone(), persistent=False)
        self.shapes = nn.Parameter(torch.zeros(COUNT // 4, len(BIN_SIZES)))
        self.freeze()

    def _probabilities(self) -> Tensor:
        shapes = nn.functional.interpolate(self.shapes.T[None], COUNT, mode="linear", align_corners=True)[0].T
        return (self.start + shapes).softmax(1) / self.sizes

    def bits(self) -> Tensor:
        """(table, bin): the cost of one symbol, differentiable."""
        return -torch.log2(self._probabilities() + 1 / PRECISION)

    @torch.no_grad()
    def freeze(self) -> None:
        """Round the learned tables to `counts`. The coder adds 1 to each; with that they sum to its precision."""
        counts = (self._probabilities().cpu().double() * (PRECISION - 2 * MAX_SYMBOL - 1)).floor().long()
        counts[:, 0] += PRECISION - ((counts + 1) * BIN_SIZES).sum(1)
        self.counts.copy_(counts)
