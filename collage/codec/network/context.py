"""The context model: from what is already decoded, the table and the mean of each coefficient."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from collage.codec.model import tables
from collage.codec.model.architecture import CONTEXT_CELLS, GRADIENTS, Widths
from collage.codec.model.fixed_point import (
    INDEX_GAIN,
    LIMIT,
    MAX_MEAN,
    SIGNED_UNIT,
    UNSIGNED_UNIT,
)
from collage.codec.model.layout import Level
from collage.codec.network.checkerboard import checkerboard
from collage.codec.network.fixed_point import (
    ByteLinear,
    ExactLinear,
    compand,
    snap_,
    to_signed_bytes_,
    to_unsigned_bytes_,
)

# An untrained model picks this table for the first group, and narrower ones for the later groups.
_INITIAL_TABLE = 26
_INITIAL_TABLE_DROP = 18  # over all groups
_INITIAL_HEAD_SCALE = 0.1


class Pass(NamedTuple):
    """The distributions of one group of coefficients, on one half of the checkerboard.

    Attributes:
        group: The number of the group.
        half: 0 for the black cells and 1 for the white ones.
        indexes: Shape (cell, coefficient), real numbers in 0..63 that name the tables.
        means: The same shape, or None if all means are zero.
    """

    group: int
    half: int
    indexes: Tensor
    means: Tensor | None


# Codes a pass. It returns the latents (mean + symbol) and the symbols' companded magnitudes.
CodePass = Callable[[Pass], tuple[Tensor, Tensor]]
# Makes a layer from the units of its inputs and the number of its outputs, as `ByteLinear` does.
MakeLayer = Callable[[list[int], int], nn.Linear]


class _PassLayers(nn.Module):
    """The layers of one pass, which codes `count` coefficients of each cell."""

    def __init__(
        self, layer: MakeLayer, widths: Widths, count: int, has_means: bool, initial_table: float
    ) -> None:
        super().__init__()
        messages = [SIGNED_UNIT] * CONTEXT_CELLS * widths.message
        features = [UNSIGNED_UNIT] * widths.context
        magnitudes = [UNSIGNED_UNIT] * count
        latents = [SIGNED_UNIT] * count if has_means else []

        self.context_prediction = layer(messages, widths.context)
        self.hidden = layer(features, widths.context)
        self.indexes = layer(features, count)
        self.means = ExactLinear(widths.context, count) if has_means else None
        self.message = layer(features + magnitudes + latents, widths.message)

        with torch.no_grad():
            self.indexes.weight.mul_(_INITIAL_HEAD_SCALE)
            self.indexes.bias.fill_(initial_table / INDEX_GAIN)
            if self.means is not None:
                self.means.weight.mul_(_INITIAL_HEAD_SCALE)
                self.means.bias.zero_()


class ContextModel(nn.Module):
    """Codes the groups of coefficients from strong to weak, each in two checkerboard passes.

    Every cell has a state and a short message, which start from the DC values around it. A pass
    does this for each of its cells:

        its own message and its four neighbours' ──► added to its state ──► hidden features
        hidden features ──► tables and means ──► (the symbols are coded)
        hidden features and symbols ──► its new message

    Args:
        level: The level that it codes.
        widths: The widths of that level.
        conditions: The number of values that describe the quantiser's steps.
    """

    def __init__(self, level: Level, widths: Widths, conditions: int) -> None:
        super().__init__()
        self.embed = ExactLinear(GRADIENTS + conditions, widths.context)
        self.first_message = ExactLinear(widths.context, widths.message)
        self.passes = nn.ModuleList()
        for group, count in enumerate(level.groups):
            has_means = group < level.groups_with_means
            table = _INITIAL_TABLE - _INITIAL_TABLE_DROP * group / len(level.groups)
            for _ in range(2):
                self.passes.append(_PassLayers(self._layer, widths, count, has_means, table))

    def forward(
        self, dc: Tensor, factors: Tensor, conditions: Tensor, code_pass: CodePass
    ) -> tuple[Tensor, Tensor]:
        """Code a level's coefficients. In evaluation mode, all inputs are multiples of 1/64.

        Args:
            dc: Shape (batch, 3, row, column), the cells' DC values in the file's steps.
            factors: Shape (batch, row, column, 1), each cell's step as a multiple of the file's.
            conditions: Shape (batch, row, column, condition).
            code_pass: Chooses the symbols of each pass.

        Returns:
            The latents and the last messages, both of shape (batch, row, column, feature).
        """
        batch, _, rows, columns = dc.shape
        board = checkerboard((batch, rows, columns), dc.device)
        gradients = self._on_grid_(_dc_gradients(dc) / factors)
        features = torch.cat([self._on_grid_(compand(gradients)), conditions], 3)
        states = [F.hardtanh_(self.embed(half), -LIMIT, LIMIT) for half in board.split(features)]
        messages = [self._signed_(self.first_message(state.relu())) for state in states]

        latents_by_half: list[list[Tensor]] = [[], []]
        for number, layers in enumerate(self.passes):
            assert isinstance(layers, _PassLayers)
            group, half = divmod(number, 2)

            neighbours = board.around(half, messages[1 - half])
            context = layers.context_prediction(torch.cat([messages[half], neighbours], 1))
            states[half] = F.hardtanh_(self._context_(context) + states[half], -LIMIT, LIMIT)
            rectified_state = self._unsigned_(states[half].clone())
            hidden = self._unsigned_(layers.hidden(rectified_state))

            means = None
            if layers.means is not None:
                means = F.hardtanh(layers.means(hidden).float(), -MAX_MEAN, MAX_MEAN)
            indexes = _ClampToTables.apply(layers.indexes(hidden).float() * INDEX_GAIN)
            latents, magnitudes = code_pass(Pass(group, half, indexes, means))
            latents_by_half[half].append(latents)

            coded = [magnitudes]
            if means is not None:
                coded.append(self._latent_features(latents))
            inputs = torch.cat([hidden, *(part.to(hidden.dtype) for part in coded)], 1)
            messages[half] = self._signed_(layers.message(inputs))

        all_latents = board.join([torch.cat(groups, 1) for groups in latents_by_half])
        return all_latents, board.join(messages)

    def _on_grid_(self, values: Tensor) -> Tensor:
        return values if self.training else snap_(values)

    # The methods below fix the number format of the passes, and the models of earlier releases
    # override them. As in torch, a name that ends in an underscore works in place.

    def _layer(self, units: list[int], outputs: int) -> nn.Linear:
        """Make a layer of a pass. Input i is a multiple of 1/units[i]."""
        return ByteLinear(units, outputs)

    def _signed_(self, values: Tensor) -> Tensor:
        """Quantise a message."""
        return to_signed_bytes_(values)

    def _unsigned_(self, values: Tensor) -> Tensor:
        """Quantise hidden features. Clamping at zero also makes this their ReLU."""
        return to_unsigned_bytes_(values)

    def _context_(self, values: Tensor) -> Tensor:
        """Quantise what the messages add to a cell's state."""
        return to_signed_bytes_(values)

    def _latent_features(self, latents: Tensor) -> Tensor:
        """Compand and quantise latents, as inputs of the message layer."""
        return to_signed_bytes_(compand(latents))


def _dc_gradients(dc: Tensor) -> Tensor:
    """(batch, row, column, 24): the eight neighbours' DC values minus each cell's own."""
    _, _, rows, columns = dc.shape
    padded = F.pad(dc, (1, 1, 1, 1), mode="replicate")
    neighbours = [
        padded[..., y : y + rows, x : x + columns]
        for y in range(3)
        for x in range(3)
        if (y, x) != (1, 1)
    ]
    return torch.cat([neighbour - dc for neighbour in neighbours], 1).permute(0, 2, 3, 1)


class _ClampToTables(torch.autograd.Function):
    """Clamp to the tables' indexes, but let through the gradients that lead back inside."""

    @staticmethod
    def forward(ctx: Any, indexes: Tensor) -> Tensor:
        clamped = indexes.clamp(0, tables.COUNT - 1)
        ctx.save_for_backward(indexes - clamped)
        return clamped

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> Tensor:
        (excess,) = ctx.saved_tensors
        # Descent moves against the gradient, so one with the sign of the excess reduces it.
        is_inside_or_leads_back = (excess * grad).ge_(0)
        return grad * is_inside_or_leads_back
