"""Rounding that weighs bits against error, pass by pass, under the context model's own prices."""

from typing import NamedTuple

import torch
from torch import Tensor

from collage.codec.context import Checkerboard, Pass, compress
from collage.codec.tables import COUNT, MAX_SYMBOL, Tables

TRADE_OFF = 7.5  # the bits that a squared error of one step is worth
TOLL_TRUST = 0.7  # tolls are slopes, and overstate what a whole step does
WIDE = 22  # from this table on, zero is just another symbol


class Wish(NamedTuple):
    """What the encoder wants of one level's weights; both are (batch, row, column, weight).

    targets: the best real values, in steps.
    tolls: the bits that each unit of a symbol's compressed magnitude will cost its neighbours.
    """

    targets: Tensor
    tolls: Tensor


class Quantiser:
    """Settles the passes of one level and keeps their symbols and their cost.

    With the symbols held fixed the loss is differentiable in everything that the decoder does. Only the
    expected values need more: held to that gradient alone, they drift until a long training diverges.
    The gradient also reaches the wish, as the loss's slope in each weight (`targets`) and in each
    magnitude (`tolls`, negated).
    """

    def __init__(
        self, wish: Wish, board: Checkerboard, groups: list[int], tables: Tables, trade_off: float = TRADE_OFF
    ) -> None:
        self.targets, self.tolls = ([half.split(groups, 1) for half in board.split(part)] for part in wish)
        self.bin, self.prices, self.trade_off = tables.bin, tables.bits(), trade_off
        self.passes: list[tuple[Tensor, Tensor]] = []  # (table, symbol), each (cell, weight)
        self.bits: list[Tensor] = []  # for each pass, (cell,)

    def __call__(self, now: Pass) -> tuple[Tensor, Tensor]:
        target, toll = self.targets[now.half][now.group], self.tolls[now.half][now.group]
        with torch.no_grad():
            table = now.table.round().byte()
            where, chosen = self._choose(target if now.expected is None else target - now.expected, toll, table)
            symbol = target.new_zeros(target.shape).put_(where, chosen)
            magnitude = target.new_zeros(target.shape).put_(where, compress(chosen.abs()))
        self.passes.append((table, symbol))
        weight = symbol if now.expected is None else symbol + now.expected
        if not torch.is_grad_enabled():
            return weight, magnitude
        bits = self._interpolated_bits(now.table, symbol.abs())
        if now.expected is not None:
            # Where the symbol would follow a shift of the expected value, that shift changes bits and not the picture.
            follows = (symbol != 0) | (table >= WIDE)
            weight = torch.where(follows, weight.detach(), weight)
            bits = bits - self._slope(table.long(), symbol) * (now.expected - now.expected.detach())
        self.bits.append(bits.sum(1))
        return weight + (target - target.detach()), magnitude - (toll - toll.detach())

    def _choose(self, residual: Tensor, toll: Tensor, table: Tensor) -> tuple[Tensor, Tensor]:
        """The places of the few residuals that are worth a look, and the cheaper of the two integers around each."""
        where = (residual.abs() > 0.4).flatten().nonzero()[:, 0]
        residual, toll, table = residual.take(where), toll.take(where), table.take(where).long()
        size = residual.abs().clamp_max(MAX_SYMBOL - 1)
        low = size.floor()
        extra = self._price(table, low + 1) - self._price(table, low)
        extra += TOLL_TRUST * toll * (compress(low + 1) - compress(low))
        return where, (low + (self.trade_off * (2 * (size - low) - 1) > extra)) * residual.sign()

    def _price(self, table: Tensor, size: Tensor) -> Tensor:
        return self.prices.take(table * self.prices.shape[1] + self.bin.take(size.long()))

    @torch.no_grad()
    def _slope(self, table: Tensor, symbol: Tensor) -> Tensor:
        """The bits that one more unit of the symbol costs, by a difference wide enough to span the tables' bins."""
        size = symbol.abs()
        reach = (size / 4).floor_().clamp_min_(1)
        above, below = (size + reach).clamp_max_(MAX_SYMBOL), (size - reach).abs_()
        return (self._price(table, above) - self._price(table, below)) / (2 * reach) * symbol.sign()

    def _interpolated_bits(self, table: Tensor, size: Tensor) -> Tensor:
        below = table.detach().floor().clamp_max_(COUNT - 2)
        index = (below.long() * self.prices.shape[1] + self.bin.take(size.long())).flatten()
        price, slope = (
            part.flatten().gather(0, index).view_as(table) for part in (self.prices, self.prices.diff(dim=0))
        )
        return torch.addcmul(price, slope, table - below)
