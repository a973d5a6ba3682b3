"""Rate-distortion optimised quantisation, pass by pass, under the context model's own prices."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from collage.codec.model.layout import Level
from collage.codec.model.rounding import DEAD_ZONE, GROWTH, PRICED, SLOPE_TRUST
from collage.codec.model.tables import COUNT, MAX_MAGNITUDE
from collage.codec.network.checkerboard import checkerboard
from collage.codec.network.context import Pass
from collage.codec.network.exact import compand
from collage.codec.network.tables import Tables
from collage.support.devices import upload

WIDE = 22  # from this table on, zero is just another symbol


class Targets(NamedTuple):
    """What the encoder wants of one level's latents; both are (batch, row, column, coefficient).

    values: the best real values, each in its own step.
    rate_slopes: the bits that each unit of a symbol's companded magnitude will cost the later passes.
    """

    values: Tensor
    rate_slopes: Tensor


def _look_up(table: Tensor, places: Tensor) -> Tensor:
    """The clamp lets a NaN reach the loss, where the training loop notices it."""
    return table.flatten().gather(0, places.flatten().clamp(0, table.numel() - 1)).view_as(places)


class Quantiser:
    """Codes the passes of one level, and keeps their cost.

    With the symbols held fixed the loss is differentiable in everything that the decoder does. Only the
    means need more: held to that gradient alone, they drift until a long training diverges.
    The gradient also reaches the targets, as the loss's slope in each latent (`values`) and in each
    magnitude (`rate_slopes`, negated).
    """

    def __init__(self, targets: Targets, level: Level, tables: Tables, trade_off: float) -> None:
        device = targets.values.device
        board = checkerboard(tuple(targets.values.shape[:3]), device)
        self.values, self.slopes = (
            [half.split(level.groups, 1) for half in board.split(part)] for part in targets
        )
        self.bin, self.prices, self.trade_off = tables.bin, tables.bits(), trade_off
        self.price_slopes = self.prices.diff(dim=0)
        self.rises = F.pad(self.prices.detach()[:, : PRICED + 1].diff(dim=1), (0, 1))
        self.growth = upload(torch.from_numpy(SLOPE_TRUST * GROWTH), device)
        self.bits: list[Tensor] = []  # for each pass, (cell,)

    def __call__(self, now: Pass) -> tuple[Tensor, Tensor]:
        target, slope = self.values[now.half][now.group], self.slopes[now.half][now.group]
        with torch.no_grad():
            indexes, residuals = (
                now.indexes.round(),
                target if now.means is None else target - now.means,
            )
            sizes = self._round(residuals.abs(), slope, indexes)
            symbols, magnitudes = sizes * residuals.sign(), compand(sizes)
        bits, latents = self._interpolated_bits(now.indexes, sizes), symbols
        if now.means is not None:
            # Where the symbol would follow a shift of the mean, that shift changes bits and not the picture.
            follows, shift = (
                ((sizes > 0) | (indexes >= WIDE)).float(),
                now.means - now.means.detach(),
            )
            latents = torch.addcmul(symbols + now.means.detach(), 1 - follows, shift)
            bits = torch.addcmul(bits, self._bits_per_unit(indexes, symbols), shift, value=-1)
        self.bits.append(bits.sum(1))
        return latents + (target - target.detach()), magnitudes + (slope.detach() - slope)

    def _round(self, sizes: Tensor, slopes: Tensor, indexes: Tensor) -> Tensor:
        """The cheaper of the two whole numbers around each size."""
        low = sizes.floor()
        priced = low.clamp_max(PRICED)
        extra = _look_up(self.rises, priced.add(indexes, alpha=PRICED + 1).long())
        extra += slopes * _look_up(self.growth, priced.long())
        gain = (sizes - low).mul_(2).sub_(1).mul_(self.trade_off)
        return low.add_(gain.gt_(extra).mul_(sizes.gt_(DEAD_ZONE)))

    def _places(self, indexes: Tensor, sizes: Tensor) -> Tensor:
        bins = _look_up(self.bin, sizes.clamp_max(MAX_MAGNITUDE).long())
        return bins.add_(indexes.long(), alpha=self.prices.shape[1])

    @torch.no_grad()
    def _bits_per_unit(self, indexes: Tensor, symbols: Tensor) -> Tensor:
        """What one more unit of the symbol costs, by a difference wide enough to span the tables' bins."""
        sizes = symbols.abs()
        reach = (sizes / 4).floor_().clamp_min_(1)
        above, below = (
            _look_up(self.prices, self._places(indexes, end.abs_()))
            for end in (sizes + reach, sizes - reach)
        )
        return (above - below) / (2 * reach) * symbols.sign()

    def _interpolated_bits(self, indexes: Tensor, sizes: Tensor) -> Tensor:
        below = indexes.detach().floor().clamp_max_(COUNT - 2)
        places = self._places(below, sizes)
        return torch.addcmul(
            _look_up(self.prices, places), _look_up(self.price_slopes, places), indexes - below
        )
