"""Rate-distortion optimised quantisation, pass by pass, under the context model's own tables.

`collage.codec.model.rounding` states the rule.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from collage.codec.model.layout import Level
from collage.codec.model.rounding import DEAD_ZONE, MAX_PRICED, SLOPE_FACTORS
from collage.codec.model.tables import BINS, COUNT, MAX_MAGNITUDE
from collage.codec.network.checkerboard import checkerboard
from collage.codec.network.context import Pass
from collage.codec.network.fixed_point import compand
from collage.codec.network.tables import Tables
from collage.support.devices import upload

_FIRST_WIDE_TABLE = 22  # from this table on, `_add_means` treats zero like any other symbol


class Targets(NamedTuple):
    """What the encoder wants of one level's latents. Both are (batch, row, column, coefficient).

    Attributes:
        values: The best real values, each in its own step.
        rate_slopes: The bits that a unit of a symbol's companded magnitude costs the later passes.
    """

    values: Tensor
    rate_slopes: Tensor


class Quantiser:
    """Chooses the symbols of one level, and records their cost. The context model calls it.

    With the symbols held fixed, the loss is differentiable in everything that the decoder does.
    The gradient also passes straight through to the targets. `values` get the loss's derivative
    with respect to each latent, and `rate_slopes` get minus that for each companded magnitude.

    Args:
        targets: What to quantise.
        level: The level of the targets.
        tables: The model's probability tables.
        trade_off: The bits that a squared error of one step is worth.

    Attributes:
        bits: For each pass so far, the differentiable bits of its cells, of shape (cell,).
    """

    def __init__(self, targets: Targets, level: Level, tables: Tables, trade_off: float) -> None:
        device = targets.values.device
        board = checkerboard(tuple(targets.values.shape[:3]), device)
        # Both are indexed by [half][group].
        self._values = [half.split(level.groups, 1) for half in board.split(targets.values)]
        self._slopes = [half.split(level.groups, 1) for half in board.split(targets.rate_slopes)]
        self._trade_off = trade_off
        self._slope_factors = upload(torch.from_numpy(SLOPE_FACTORS), device)

        self._bin_of = tables.bin_of
        self._symbol_bits = tables.bits()  # (table, bin)
        self._change_to_next_table = self._symbol_bits.diff(dim=0)
        # (table, magnitude): how many more bits the next larger magnitude costs.
        priced_bits = self._symbol_bits.detach()[:, : MAX_PRICED + 1]
        self._extra_bits = F.pad(priced_bits.diff(dim=1), (0, 1))
        self.bits: list[Tensor] = []

    def __call__(self, current: Pass) -> tuple[Tensor, Tensor]:
        """Quantise a pass, and return its latents and its symbols' companded magnitudes."""
        values = self._values[current.half][current.group]
        slopes = self._slopes[current.half][current.group]
        means = current.means
        with torch.no_grad():
            indexes = current.indexes.round()
            residuals = values if means is None else values - means
            magnitudes = self._round(residuals.abs(), slopes, indexes)
            symbols = magnitudes * residuals.sign()
            companded = compand(magnitudes)

        bits = self._interpolated_bits(current.indexes, magnitudes)
        latents = symbols
        if means is not None:
            latents, bits = self._add_means(means, symbols, indexes, bits)
        self.bits.append(bits.sum(1))

        # Both added terms are zero. They only lead the gradients on to the targets.
        return latents + (values - values.detach()), companded + (slopes.detach() - slopes)

    def _round(self, magnitudes: Tensor, slopes: Tensor, indexes: Tensor) -> Tensor:
        """Round each magnitude down, or up if the error that this saves is worth the extra bits.

        Args:
            magnitudes: Shape (cell, coefficient), the absolute residuals in steps. This tensor is
                overwritten.
            slopes: The same shape, the rate slopes of `Targets`.
            indexes: The same shape, the number of each symbol's probability table, as floats.

        Returns:
            Whole numbers of the same shape, as floats.
        """
        lower = magnitudes.floor()

        # Rounding up costs bits for the symbol itself, and more in the later passes. Both costs
        # are tabulated up to MAX_PRICED, and larger magnitudes share that last column.
        column = lower.clamp_max(MAX_PRICED)
        row_length = MAX_PRICED + 1
        positions = column.add(indexes, alpha=row_length).long()  # table · row_length + column
        extra_bits = _look_up(self._extra_bits, positions)
        extra_bits += slopes * _look_up(self._slope_factors, column.long())

        # With a fractional part f, rounding up lowers the squared error by f² − (1 − f)² = 2f − 1.
        fraction = magnitudes - lower
        error_saved = fraction.mul_(2).sub_(1)
        error_saved_in_bits = error_saved.mul_(self._trade_off)

        # In-place comparisons give 0.0 or 1.0. Floats are faster here than booleans, and their
        # product is a logical "and".
        is_worth_it = error_saved_in_bits.gt_(extra_bits)
        is_past_dead_zone = magnitudes.gt_(DEAD_ZONE)
        rounds_up = is_worth_it.mul_(is_past_dead_zone)
        return lower.add_(rounds_up)

    def _add_means(
        self, means: Tensor, symbols: Tensor, indexes: Tensor, bits: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The latents and the bits, with the gradients that the means learn from.

        If the symbols were simply held fixed, the means would drift until a long training diverged.
        When a mean shifts, the quantiser usually shifts the symbol the other way, which changes the
        bits but not the latent. The exception is a zero under a narrow table. It stays zero, so its
        latent moves with the mean.
        """
        symbol_stays = ((symbols == 0) & (indexes < _FIRST_WIDE_TABLE)).float()
        shift = means - means.detach()  # zero, but it carries the gradient to the means
        # symbols + means + symbol_stays · shift
        latents = torch.addcmul(symbols + means.detach(), symbol_stays, shift)
        # bits − bits_per_unit · shift, as the symbol moves against the mean
        bits_per_unit = self._bits_per_unit(indexes, symbols)
        bits = torch.addcmul(bits, bits_per_unit, shift, value=-1)
        return latents, bits

    @torch.no_grad()
    def _bits_per_unit(self, indexes: Tensor, symbols: Tensor) -> Tensor:
        """The derivative of the bits with respect to each symbol, by a central difference."""
        magnitudes = symbols.abs()
        reach = (magnitudes / 4).floor_().clamp_min_(1)
        above = _look_up(self._symbol_bits, self._places(indexes, magnitudes + reach))
        below = _look_up(self._symbol_bits, self._places(indexes, (magnitudes - reach).abs_()))
        return (above - below) / (2 * reach) * symbols.sign()

    def _interpolated_bits(self, indexes: Tensor, magnitudes: Tensor) -> Tensor:
        """Interpolate the bits between two adjacent tables, so that the indexes get a gradient."""
        lower_table = indexes.detach().floor().clamp_max_(COUNT - 2)
        places = self._places(lower_table, magnitudes)
        bits = _look_up(self._symbol_bits, places)
        change = _look_up(self._change_to_next_table, places)
        return torch.addcmul(bits, change, indexes - lower_table)

    def _places(self, indexes: Tensor, magnitudes: Tensor) -> Tensor:
        """The positions of symbols in a flattened tensor (table, bin)."""
        bins = _look_up(self._bin_of, magnitudes.clamp_max(MAX_MAGNITUDE).long())
        return bins.add_(indexes.long(), alpha=BINS)


def _look_up(table: Tensor, places: Tensor) -> Tensor:
    """The entries of a table at these positions in its flattened form."""
    # The clamp lets a NaN reach the loss, where the training loop notices it.
    valid_places = places.flatten().clamp(0, table.numel() - 1)
    return table.flatten().gather(0, valid_places).view_as(places)
