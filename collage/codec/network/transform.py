"""A learned lapped transform. Its synthesis patches are the collage's auxiliary domains."""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from collage.codec.model.layout import PATCH_GRID, Level
from collage.support.devices import upload

LEARNING_GAIN = (
    0.2  # the patches start close to their best, so they learn more slowly than the networks
)


class Patches(NamedTuple):
    """Each (channel, patch, pixel), of twice a cell's side. The first patch carries the DC value."""

    analysis: Tensor
    synthesis: Tensor


def _cosines(size: int, shift: float) -> Tensor:
    """The orthonormal DCT-II (shift 0) or DCT-IV (shift 0.5) matrix, one frequency per row."""
    index = torch.arange(size, dtype=torch.float64)
    matrix = torch.cos(torch.pi / size * (index[:, None] + shift) * (index + 0.5))
    return matrix / matrix.norm(dim=1, keepdim=True)


class LappedTransform(nn.Module):
    """A filter across the cell borders, a DCT (Tran, Liang and Tu, 2003), then a mix of its AC coefficients.

    The filter and the mix are learned for each colour channel. Synthesis is built from their inverses, so it
    undoes analysis whatever they are. Evaluation mode uses the patches that `freeze` stored.
    """

    analysis: Tensor
    synthesis: Tensor
    order: Tensor
    place: Tensor

    def __init__(self, level: Level) -> None:
        super().__init__()
        self.size = size = level.size
        self.border = nn.Parameter(torch.zeros(3, size // 2, size // 2))
        self.mix = nn.Parameter(torch.zeros(3, size**2 - 1, size**2 - 1))
        self.gain = nn.Parameter(torch.zeros(3, size**2 - 1, 1))
        order = torch.cat([torch.arange(3) * size**2, torch.from_numpy(level.order)])
        self.register_buffer("order", order, persistent=False)
        self.register_buffer("place", order.argsort(), persistent=False)
        for name in Patches._fields:
            self.register_buffer(name, torch.zeros(3, size**2, 4 * size**2))
        self.freeze()

    def _learned(self, dtype: torch.dtype) -> Patches:
        half, device = self.size // 2, self.border.device
        border, mix, gain = (
            LEARNING_GAIN * part.to(dtype) for part in (self.border, self.mix, self.gain)
        )
        stretch = torch.diag(torch.tensor([2**0.5] + [1.0] * (half - 1), dtype=torch.float64))
        odd = (
            upload(
                (_cosines(half, 0).T @ stretch @ _cosines(half, 0.5)).flip(0, 1).to(dtype), device
            )
            + border
        )
        mix = torch.eye(mix.shape[1], dtype=dtype, device=device) + 0.3 * mix
        analysis = self._patches(odd, mix)
        synthesis = self._patches(
            torch.linalg.inv_ex(odd).inverse.mT, torch.linalg.inv_ex(mix).inverse.mT
        )
        # With synthesis patches of unit norm, an error costs the same in every coefficient.
        norms = (
            synthesis.square().sum(2, keepdim=True).sqrt()
            / nn.functional.pad(gain, (0, 0, 1, 0)).exp()
        )
        return Patches(analysis * norms, synthesis / norms)

    def _patches(self, odd: Tensor, mix: Tensor) -> Tensor:
        """odd: what the border filter does to the differences across a border. Their sums pass unchanged."""
        eye = torch.eye(self.size // 2, dtype=odd.dtype, device=odd.device)
        same, other = (eye + odd.flip(1, 2)) / 2, (eye - odd.flip(1, 2)) / 2
        before, after = (
            torch.cat([same, other.flip(2)], 2),
            torch.cat([other.flip(1), same.flip(1, 2)], 2),
        )
        blank = torch.zeros_like(before)
        lapped = torch.cat([torch.cat([after, blank], 2), torch.cat([blank, before], 2)], 1)
        rows = upload(_cosines(self.size, 0).to(odd.dtype), odd.device) @ lapped
        patches = (rows[:, :, None, :, None] * rows[:, None, :, None, :]).flatten(3).flatten(1, 2)
        return torch.cat([patches[:, :1], mix @ patches[:, 1:]], 1)

    @torch.no_grad()
    def freeze(self) -> None:
        """Call it on the CPU."""
        for stored, learned in zip(
            (self.analysis, self.synthesis), self._learned(torch.float64), strict=True
        ):
            stored.copy_((learned * PATCH_GRID).round() / PATCH_GRID)

    def patches(self) -> Patches:
        return (
            self._learned(torch.float32)
            if self.training
            else Patches(self.analysis, self.synthesis)
        )

    def analyse(self, image: Tensor, patches: Tensor) -> tuple[Tensor, Tensor]:
        """(batch, 3, height, width) to DC (batch, 3, row, column) and AC (batch, row, column, coefficient)."""
        batch, _, height, width = image.shape
        values = _Windows.apply(image, self.size) @ patches.mT
        values = values.transpose(0, 1).reshape(batch, height // self.size, width // self.size, -1)
        dc, ac = _Permuted.apply(values, self.order, self.place).tensor_split([3], 3)
        return dc.permute(0, 3, 1, 2), ac

    def synthesise(self, dc: Tensor, ac: Tensor, patches: Tensor) -> Tensor:
        """The inverse of `analyse`: the sum of all patches under their coefficients."""
        values = _Permuted.apply(torch.cat([dc.permute(0, 2, 3, 1), ac], 3), self.place, self.order)
        windows = values.view(-1, 3, self.size**2).transpose(0, 1) @ patches.to(values.dtype)
        return _Overlaid.apply(windows, self.size, ac.shape[:3])


def _windows(image: Tensor, size: int) -> Tensor:
    """(channel, cell, pixel): each cell with half a cell around it. The image is mirrored at its edges."""
    margin = size // 2
    for axis in (2, 3):
        before, after = image.narrow(axis, 0, margin), image.narrow(axis, -margin, margin)
        image = torch.cat([before.flip(axis), image, after.flip(axis)], axis)
    return (
        image.transpose(0, 1)
        .unfold(2, 2 * size, size)
        .unfold(3, 2 * size, size)
        .reshape(3, -1, 4 * size**2)
    )


def _overlaid(windows: Tensor, size: int, cells: tuple[int, ...]) -> Tensor:
    """The adjoint of `_windows`."""
    (batch, rows, columns), margin = cells, size // 2
    quarters = windows.view(3, batch, rows, columns, 2, size, 2, size).permute(
        4, 6, 1, 0, 2, 5, 3, 7
    )
    image = windows.new_zeros(batch, 3, rows + 1, size, columns + 1, size)
    for y in range(2):
        for x in range(2):
            image[:, :, y : y + rows, :, x : x + columns].add_(quarters[y, x])
    image = image.flatten(4).flatten(2, 3)
    for axis in (2, 3):
        for outside, inside in ((0, margin), (-margin, -2 * margin)):
            image.narrow(axis, inside, margin).add_(image.narrow(axis, outside, margin).flip(axis))
    return image[..., margin:-margin, margin:-margin].contiguous()


# Autograd's own backward passes of these three scatter element by element, which is several times slower.
class _Windows(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, image: Tensor, size: int) -> Tensor:
        ctx.size, ctx.cells = size, (len(image), image.shape[2] // size, image.shape[3] // size)
        return _windows(image, size)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        return _overlaid(grad.contiguous(), ctx.size, ctx.cells), None


class _Overlaid(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, windows: Tensor, size: int, cells: tuple[int, ...]) -> Tensor:
        ctx.size = size
        return _overlaid(windows, size, cells)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None]:
        return _windows(grad, ctx.size), None, None


class _Permuted(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, values: Tensor, order: Tensor, inverse: Tensor) -> Tensor:
        ctx.inverse = inverse
        return values.gather(-1, order.expand_as(values))

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None]:
        return grad.gather(-1, ctx.inverse.expand_as(grad)), None, None
