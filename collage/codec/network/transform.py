"""A learned lapped transform. Its synthesis patches stand in for the paper's learned domains."""

from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from collage.codec.model.fixed_point import PATCH_GRID
from collage.codec.model.layout import Level
from collage.support.devices import upload

# The patches start close to their best, so they learn more slowly than the networks.
_LEARNING_GAIN = 0.2
_MIX_GAIN = 0.3  # the mixing matrix learns more slowly still, by this factor


class Patches(NamedTuple):
    """Both of shape (channel, patch, pixel), with twice a cell's side. Patch 0 is the DC patch."""

    analysis: Tensor
    synthesis: Tensor


class LappedTransform(nn.Module):
    """A filter across the cells' borders, a DCT, and then a mix of the AC coefficients.

    The first two are the lapped transform of Tran, Liang and Tu (2003). The filter and the mix are
    learned for each colour channel. Synthesis is built from their inverses, so it undoes analysis
    whatever they are. Evaluation mode uses the patches that `freeze` stored.
    """

    analysis: Tensor
    synthesis: Tensor
    order: Tensor
    inverse_order: Tensor

    def __init__(self, level: Level) -> None:
        super().__init__()
        size = level.size
        ac_patches = size**2 - 1
        self.size = size
        self.border = nn.Parameter(torch.zeros(3, size // 2, size // 2))
        self.mix = nn.Parameter(torch.zeros(3, ac_patches, ac_patches))
        self.gain = nn.Parameter(torch.zeros(3, ac_patches, 1))

        order = torch.tensor(level.order_with_dc)
        self.register_buffer("order", order, persistent=False)
        self.register_buffer("inverse_order", order.argsort(), persistent=False)
        self.register_buffer("analysis", torch.zeros(3, size**2, (2 * size) ** 2))
        self.register_buffer("synthesis", torch.zeros(3, size**2, (2 * size) ** 2))
        self.freeze()

    @torch.no_grad()
    def freeze(self) -> None:
        """Store the learned patches, rounded to their grid. Call this on the CPU."""
        learned = self._learned_patches(torch.float64)
        self.analysis.copy_((learned.analysis * PATCH_GRID).round() / PATCH_GRID)
        self.synthesis.copy_((learned.synthesis * PATCH_GRID).round() / PATCH_GRID)

    def patches(self) -> Patches:
        """The differentiable patches in training mode, and otherwise the stored ones."""
        if self.training:
            return self._learned_patches(torch.float32)
        return Patches(self.analysis, self.synthesis)

    def analyse(self, image: Tensor, patches: Tensor) -> tuple[Tensor, Tensor]:
        """Transform an image, which is mirrored at its edges.

        Args:
            image: Shape (batch, 3, height, width), with sides that are multiples of a cell's.
            patches: The analysis patches.

        Returns:
            The DC values (batch, 3, row, column), and the other coefficients in coding order,
            (batch, row, column, coefficient).
        """
        batch, _, height, width = image.shape
        values = _CutWindows.apply(image, self.size) @ patches.mT
        values = values.transpose(0, 1).reshape(batch, height // self.size, width // self.size, -1)
        values = _Permute.apply(values, self.order, self.inverse_order)
        dc, ac = values.tensor_split([3], dim=3)
        return dc.permute(0, 3, 1, 2), ac

    def synthesise(self, dc: Tensor, ac: Tensor, patches: Tensor) -> Tensor:
        """Sum the synthesis patches under their coefficients, which is the inverse of `analyse`."""
        values = torch.cat([dc.permute(0, 2, 3, 1), ac], 3)
        values = _Permute.apply(values, self.inverse_order, self.order)
        windows = values.view(-1, 3, self.size**2).transpose(0, 1) @ patches.to(values.dtype)
        return _OverlapAdd.apply(windows, self.size, ac.shape[:3])

    def _learned_patches(self, dtype: torch.dtype) -> Patches:
        device = self.border.device
        border_change = _LEARNING_GAIN * self.border.to(dtype)
        mix_change = _LEARNING_GAIN * self.mix.to(dtype)
        log_gains = _LEARNING_GAIN * self.gain.to(dtype)

        border = upload(_initial_border_filter(self.size // 2).to(dtype), device) + border_change
        mix = torch.eye(mix_change.shape[1], dtype=dtype, device=device) + _MIX_GAIN * mix_change
        analysis = _patches(border, mix)
        synthesis = _patches(_inverse_transpose(border), _inverse_transpose(mix))

        # With synthesis patches of unit norm, an error costs the same in every coefficient. The
        # AC patches may learn to deviate from that.
        norms = synthesis.square().sum(2, keepdim=True).sqrt()
        scales = norms / F.pad(log_gains, (0, 0, 1, 0)).exp()
        return Patches(analysis * scales, synthesis / scales)


def _dct(size: int, shift: float) -> Tensor:
    """The orthonormal DCT-II (shift 0) or DCT-IV (shift 0.5) matrix, with one frequency a row."""
    index = torch.arange(size, dtype=torch.float64)
    matrix = torch.cos(torch.pi / size * (index[:, None] + shift) * (index + 0.5))
    return matrix / matrix.norm(dim=1, keepdim=True)


def _initial_border_filter(half: int) -> Tensor:
    """The border filter of Tran, Liang and Tu, for `half` pixels on either side of a border."""
    stretch = torch.eye(half, dtype=torch.float64)
    stretch[0, 0] = 2**0.5
    return (_dct(half, 0).T @ stretch @ _dct(half, 0.5)).flip(0, 1)


def _inverse_transpose(matrices: Tensor) -> Tensor:
    return torch.linalg.inv_ex(matrices).inverse.mT


def _patches(border: Tensor, mix: Tensor) -> Tensor:
    """The transform as patches of shape (channel, patch, pixel).

    Args:
        border: Shape (channel, half a side, half a side). It acts on the differences between pixels
            that mirror each other across a border. Their sums pass unchanged.
        mix: Shape (channel, AC patch, AC patch).
    """
    half = border.shape[1]
    identity = torch.eye(half, dtype=border.dtype, device=border.device)
    same_side = (identity + border.flip(1, 2)) / 2
    other_side = (identity - border.flip(1, 2)) / 2

    # From the pixels on both sides of a border, to the filtered ones before it and after it.
    before = torch.cat([same_side, other_side.flip(2)], 2)
    after = torch.cat([other_side.flip(1), same_side.flip(1, 2)], 2)
    # A cell's first half lies after one border, and its second half before the next.
    zeros = torch.zeros_like(before)
    filtered = torch.cat([torch.cat([after, zeros], 2), torch.cat([zeros, before], 2)], 1)

    dct = upload(_dct(2 * half, 0).to(border.dtype), border.device)
    basis = dct @ filtered  # (channel, frequency, pixel), in one dimension
    # The transform is separable. The axes are (channel, frequency down, frequency across, y, x).
    outer_products = basis[:, :, None, :, None] * basis[:, None, :, None, :]
    patches = outer_products.flatten(3).flatten(1, 2)
    dc_patch = patches[:, :1]
    ac_patches = mix @ patches[:, 1:]
    return torch.cat([dc_patch, ac_patches], 1)


def _cut_windows(image: Tensor, size: int) -> Tensor:
    """(channel, cell, pixel): each cell with half a cell around it, in the mirrored image."""
    margin = size // 2
    for axis in (2, 3):
        before = image.narrow(axis, 0, margin).flip(axis)
        after = image.narrow(axis, -margin, margin).flip(axis)
        image = torch.cat([before, image, after], axis)
    windows = image.transpose(0, 1).unfold(2, 2 * size, size).unfold(3, 2 * size, size)
    return windows.reshape(3, -1, (2 * size) ** 2)


def _overlap_add(windows: Tensor, size: int, cells: tuple[int, ...]) -> Tensor:
    """The adjoint of `_cut_windows`, for a grid of (batch, rows, columns) cells."""
    batch, rows, columns = cells
    # A window has four quarters of a cell's size, and each overlaps those of three other windows.
    quarters = windows.view(3, batch, rows, columns, 2, size, 2, size)
    # To (upper or lower quarter, left or right quarter, batch, channel, row, y, column, x).
    quarters = quarters.permute(4, 6, 1, 0, 2, 5, 3, 7)
    image = windows.new_zeros(batch, 3, rows + 1, size, columns + 1, size)
    for y in range(2):
        for x in range(2):
            image[:, :, y : y + rows, :, x : x + columns].add_(quarters[y, x])
    image = image.flatten(4).flatten(2, 3)

    # What hangs over an edge is mirrored back in.
    margin = size // 2
    for axis in (2, 3):
        for outside, inside in ((0, margin), (-margin, -2 * margin)):
            overhang = image.narrow(axis, outside, margin).flip(axis)
            image.narrow(axis, inside, margin).add_(overhang)
    return image[..., margin:-margin, margin:-margin].contiguous()


# Autograd's own backward passes for the three functions below scatter element by element, which is
# several times slower.


class _CutWindows(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, image: Tensor, size: int) -> Tensor:
        batch, _, height, width = image.shape
        ctx.size = size
        ctx.cells = (batch, height // size, width // size)
        return _cut_windows(image, size)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        return _overlap_add(grad.contiguous(), ctx.size, ctx.cells), None


class _OverlapAdd(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, windows: Tensor, size: int, cells: tuple[int, ...]) -> Tensor:
        ctx.size = size
        return _overlap_add(windows, size, cells)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None]:
        return _cut_windows(grad, ctx.size), None, None


class _Permute(torch.autograd.Function):
    """Reorders the last axis."""

    @staticmethod
    def forward(ctx: Any, values: Tensor, order: Tensor, inverse_order: Tensor) -> Tensor:
        ctx.inverse_order = inverse_order
        return values.gather(-1, order.expand_as(values))

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None]:
        return grad.gather(-1, ctx.inverse_order.expand_as(grad)), None, None
