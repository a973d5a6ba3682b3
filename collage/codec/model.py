"""The codec's networks: image to code, and code to collage.

The code has three levels. Ranges of 8 px have 189 `fine` weights each. Their means form a small image
whose ranges of 4 have 45 `coarse` weights each, and the means of those are the `base`.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from collage.codec.context import ContextModel, Settle, checkerboard, snap
from collage.codec.lapped import LappedDomains
from collage.codec.picture import Weave
from collage.codec.quantiser import TRADE_OFF, Quantiser, Wish
from collage.codec.tables import Tables
from collage.codec.weaver import Weaver
from collage.files import PathLike
from collage.weights import save_model

FINE_GROUPS, COARSE_GROUPS = (2, 5, 9, 14, 23, 40, 96), (3, 12, 30)
MESSAGE = 32


def step_size(notch: Tensor) -> Tensor:
    """The quantiser's step Δ for pixels in 0..1. Notches run from 0 to 4095, 512 to the octave."""
    return 2 ** (notch / 512 - 7)


def coarseness(notch: Tensor) -> Tensor:
    """The notch as the networks see it: on the context model's grid, within about ±2."""
    return ((notch.clamp(256, 3584) // 16) - 120) / 64


class Plan(NamedTuple):
    """The hypernetwork's output. base: (batch, 3, height/32, width/32), whole numbers of steps."""

    base: Tensor
    coarse: Wish
    fine: Wish


class Code(NamedTuple):
    """What the decoder knows once all symbols are read. Weights are in steps.

    means: (batch, 3, height/8, width/8). coarse, fine and messages: (batch, row, column, ·).
    """

    means: Tensor
    coarse: Tensor
    fine: Tensor
    messages: Tensor


class Advisor(nn.Module):
    """The hypernetwork's residual part: it adjusts the targets and predicts the tolls of one level."""

    def __init__(self, count: int, width: int) -> None:
        super().__init__()
        self.read = nn.Linear(count + 1, width)
        self.look = nn.Conv2d(width, width, 3, padding=1)
        self.advise = nn.Linear(width, 2 * count)
        nn.init.zeros_(self.advise.weight)
        nn.init.zeros_(self.advise.bias)

    def forward(self, weights: Tensor, level: Tensor) -> Wish:
        """weights: (batch, row, column, weight), in steps. level: (batch,), the coarseness."""
        seen = weights.detach()
        features = torch.cat([seen.abs().log1p_(), level.view(-1, 1, 1, 1).expand(*seen.shape[:3], 1)], 3)
        hidden = self.read(features).relu()
        hidden = hidden + self.look(hidden.permute(0, 3, 1, 2)).permute(0, 2, 3, 1).relu()
        gain, tolls = self.advise(hidden).chunk(2, 3)
        return Wish(torch.addcmul(weights, gain, seen.clamp(-1, 1), value=0.125), tolls)


class CodecModel(nn.Module):
    """One model for all rates. Images are colour planes (batch, 3, height, width); notches are (batch,)."""

    def __init__(self, context_width: int, weaver_width: int, advisor_width: int) -> None:
        super().__init__()
        self.config = {"context_width": context_width, "weaver_width": weaver_width, "advisor_width": advisor_width}
        self.fine_domains, self.coarse_domains = LappedDomains(8, learned=True), LappedDomains(4, learned=False)
        self.fine_advisor = Advisor(sum(FINE_GROUPS), advisor_width)
        self.coarse_advisor = Advisor(sum(COARSE_GROUPS), advisor_width // 2)
        self.fine_context = ContextModel(FINE_GROUPS, 5, context_width, MESSAGE)
        self.coarse_context = ContextModel(COARSE_GROUPS, 3, context_width // 2, MESSAGE // 2)
        self.tables = Tables()
        self.weaver = Weaver(weaver_width, MESSAGE)

    def save(self, path: PathLike) -> None:
        """Learned weights are stored as float16, which halves the file; bases and tables keep their types."""
        learned = dict(self.named_parameters())
        tensors = {name: value.half() if name in learned else value for name, value in self.state_dict().items()}
        save_model(path, "codec", self.config, tensors)

    def plan(self, planes: Tensor, notch: Tensor, corrections: int = 0) -> Plan:
        """The hypernetwork: one pass from the image to what its code should be.

        The learned filters invert the learned patches only nearly; each correction analyses what they missed.
        """
        image = planes / step_size(notch).view(-1, 1, 1, 1)
        means, fine = self.fine_domains.analyse(image)
        for _ in range(corrections):
            missed = self.fine_domains.analyse(image - self.fine_domains.paint(means, fine))
            means, fine = means + missed[0], fine + missed[1]
        base, coarse = self.coarse_domains.analyse(means)
        level = coarseness(notch)
        return Plan(base.round(), self.coarse_advisor(coarse, level), self.fine_advisor(fine, level))

    def quantisers(self, plan: Plan, trade_off: float = TRADE_OFF) -> tuple[Quantiser, Quantiser]:
        def make(wish: Wish, context: ContextModel) -> Quantiser:
            board = checkerboard(tuple(wish.targets.shape[:3]), wish.targets.device)
            return Quantiser(wish, board, context.groups, self.tables, trade_off)

        return make(plan.coarse, self.coarse_context), make(plan.fine, self.fine_context)

    def unfold(self, base: Tensor, notch: Tensor, settle_coarse: Settle, settle_fine: Settle) -> Code:
        """Walk both levels. The encoder settles each pass by quantising, the decoder by reading."""
        level = coarseness(notch)
        coarse, _ = self.coarse_context(base, level, settle_coarse)
        if self.training:
            means = self.coarse_domains.paint(base, coarse)
        else:
            means = snap(self.coarse_domains.paint(base.double(), coarse.double())).float()
        return Code(means, coarse, *self.fine_context(means, level, settle_fine))

    def weave(self, code: Code, notch: Tensor) -> Weave:
        """The collage that a code stands for."""
        painted = self.fine_domains.paint(code.means, code.fine)
        weave = self.weaver(painted, code.fine, code.messages, coarseness(notch))
        weave.planes.mul_(step_size(notch).view(-1, 1, 1, 1))
        return weave
