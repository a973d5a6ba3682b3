"""The learned probability tables, from which the context model picks one for each symbol."""

import torch
import torch.nn.functional as F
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

_LOG10_SCALES = (-1.4, 2.4)  # of the first and the last table, before training
_LEARNED_SHAPES = COUNT // 4  # the tables between them are interpolated


class Tables(nn.Module):
    """Symmetric distributions over the integers, from almost surely zero (table 0) to very wide.

    They start as Student's t distributions, and corrections to their shapes are learned.
    Evaluation mode uses the integer `counts` that `freeze` stored.
    """

    initial_logits: Tensor
    bin_of: Tensor
    bin_sizes: Tensor
    counts: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("initial_logits", _student_t_logits(), persistent=False)
        self.register_buffer("bin_of", torch.tensor(BIN_OF), persistent=False)
        self.register_buffer("bin_sizes", torch.tensor(BIN_SIZES), persistent=False)
        self.register_buffer("counts", torch.zeros(COUNT, BINS, dtype=torch.int32))
        self.shapes = nn.Parameter(torch.zeros(_LEARNED_SHAPES, BINS))
        self.freeze()

    def bits(self) -> Tensor:
        """The cost of one symbol, of shape (table, bin)."""
        if self.training:
            return -torch.log2(self._probabilities() + 1 / PRECISION)
        return -torch.log2((self.counts.double() + 1) / PRECISION).float()

    @torch.no_grad()
    def freeze(self) -> None:
        """Round the learned tables to `counts`. Call this on the CPU.

        With 1 added to each symbol's count, a table sums to the range coder's precision.
        """
        symbols = 2 * MAX_MAGNITUDE + 1
        counts = (self._probabilities().double() * (PRECISION - symbols)).floor().long()
        left_over = PRECISION - ((counts + 1) * self.bin_sizes).sum(1)
        counts[:, 0] += left_over
        self.counts.copy_(counts)

    def _probabilities(self) -> Tensor:
        """The probability of one symbol, of shape (table, bin)."""
        by_bin = F.interpolate(self.shapes.T[None], COUNT, mode="linear", align_corners=True)
        corrections = by_bin[0].T
        return (self.initial_logits + corrections).softmax(1) / self.bin_sizes


def _student_t_logits() -> Tensor:
    """(table, bin): the log-probabilities of the bins under t distributions of growing scale."""
    scales = torch.logspace(*_LOG10_SCALES, COUNT, dtype=torch.float64)[:, None]
    t = (torch.from_numpy(EDGES) - 0.5).clamp_min(0) / scales
    # With four degrees of freedom, the probability of a magnitude below t has a closed form.
    sine = t / (t**2 + 4).sqrt()
    cumulative = sine * (3 - sine**2) / 2
    return cumulative.diff(dim=1).clamp_min(1e-9).log().float()
