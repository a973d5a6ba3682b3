"""Overlapping auxiliary domains: a lapped transform, and the patches that are learned from it."""

import torch
import torch.nn.functional as F
from einops import rearrange
from torch import Tensor, nn

LEARNING_GAIN = 0.03  # the patches start close to their best, so they learn more slowly than the networks


def _cosines(size: int, shift: float) -> Tensor:
    """The orthonormal DCT-II (shift 0) or DCT-IV (shift 0.5) matrix, one frequency per row."""
    index = torch.arange(size, dtype=torch.float64)
    matrix = torch.cos(torch.pi / size * (index[:, None] + shift) * (index + 0.5))
    return matrix / matrix.norm(dim=1, keepdim=True)


def lapped_basis(size: int) -> tuple[Tensor, Tensor]:
    """Analysis and synthesis patches of a biorthogonal lapped transform, each (size², 2·size, 2·size).

    It is a DCT behind a filter across the cell borders (Tran, Liang and Tu, 2003). Synthesis patches have
    unit norm, so an error in a weight costs the same in every one. The first patch carries the mean.
    """
    half = size // 2
    eye = torch.eye(half, dtype=torch.float64)
    butterfly = torch.cat([torch.cat([eye, eye.flip(0)], 1), torch.cat([eye.flip(0), -eye], 1)]) / 2**0.5
    stretch = torch.diag(torch.tensor([2**0.5] + [1.0] * (half - 1), dtype=torch.float64))
    odd = (_cosines(half, 0).T @ stretch @ _cosines(half, 0.5)).flip(0, 1)
    border = butterfly @ torch.block_diag(eye, odd) @ butterfly
    analysis, synthesis = (
        _cosines(size, 0) @ torch.block_diag(matrix[half:], matrix[:half]) for matrix in (border, border.inverse().T)
    )
    norms = synthesis.norm(dim=1, keepdim=True)
    return _outer(analysis * norms), _outer(synthesis / norms)


def _outer(rows: Tensor) -> Tensor:
    return torch.einsum("uy,vx->uvyx", rows, rows).flatten(0, 1).float()


def detail_order(size: int) -> Tensor:
    """Numbers (channel · size² + patch) of all patches but the means, from the usually strongest to the weakest."""
    keys = [
        ((u * u + v * v) * (2, 9, 14)[channel] + (0, 5, 6)[channel], (channel * size + u) * size + v)
        for channel in range(3)
        for u in range(size)
        for v in range(size)
        if u or v
    ]
    return torch.tensor([number for _, number in sorted(keys)])


class LappedDomains(nn.Module):
    """Patches of twice a range's side for three colour channels, and the filters that find their weights."""

    analysis: Tensor
    synthesis: Tensor
    order: Tensor

    def __init__(self, size: int, *, learned: bool) -> None:
        super().__init__()
        self.size = size
        analysis, synthesis = lapped_basis(size)
        self.register_buffer("analysis", analysis)
        # Stored on a grid of 2⁻¹⁴, so that painting is exact in float64 where nothing is learned.
        self.register_buffer("synthesis", (synthesis * 2**14).round() / 2**14)
        self.register_buffer("order", torch.cat([torch.arange(3) * size**2, detail_order(size)]), persistent=False)
        self.corrections = nn.Parameter(torch.zeros(2, 3, size**2 - 1, 2 * size, 2 * size)) if learned else None

    def patches(self, which: int) -> Tensor:
        """(channel, patch, pixel), for analysis (0) or synthesis (1)."""
        patches = (self.analysis, self.synthesis)[which].flatten(1).expand(3, -1, -1)
        if self.corrections is None:
            return patches
        # The mean is far larger than any detail and must not leak into it.
        correction = self.corrections[which].flatten(2)
        return patches + LEARNING_GAIN * F.pad(correction - correction.mean(2, keepdim=True), (0, 0, 1, 0))

    def analyse(self, image: Tensor) -> tuple[Tensor, Tensor]:
        """(batch, 3, height, width) to means (batch, 3, row, column) and details (batch, row, column, weight)."""
        size, margin = self.size, self.size // 2
        for axis in (2, 3):
            before, after = image.narrow(axis, 0, margin), image.narrow(axis, -margin, margin)
            image = torch.cat([before.flip(axis), image, after.flip(axis)], axis)
        # A patch is 2×2 blocks, so on blocks as channels all patches are one small convolution.
        blocks = rearrange(image, "b c (i y) (j x) -> b i j (c y x)", y=size, x=size).permute(0, 3, 1, 2)
        filters = rearrange(self.patches(0), "c n (i y j x) -> (c n) (y x) i j", i=2, j=2, y=size)
        weights = F.conv2d(blocks, filters, groups=3)
        return weights[:, :: size**2].detach().contiguous(), select(weights.permute(0, 2, 3, 1), self.order[3:])

    def paint(self, means: Tensor, details: Tensor) -> Tensor:
        """The inverse of `analyse`: the sum of all patches under their weights."""
        size, margin = self.size, self.size // 2
        weights = select(torch.cat([means.permute(0, 2, 3, 1), details], 3), self.order.argsort()).permute(0, 3, 1, 2)
        filters = rearrange(self.patches(1), "c n (i y j x) -> (c y x) n i j", i=2, j=2, y=size).flip(2, 3)
        blocks = F.conv2d(weights, filters.to(weights.dtype), padding=1, groups=3)
        image = rearrange(blocks, "b (c y x) i j -> b c (i y) (j x)", y=size, x=size).contiguous()
        # What hangs over an edge is mirrored back in, as the analysis mirrored it out.
        for axis in (2, 3):
            for outside, inside in ((0, margin), (-margin, -2 * margin)):
                image.narrow(axis, inside, margin).add_(image.narrow(axis, outside, margin).flip(axis))
        return image[..., margin:-margin, margin:-margin]


def select(values: Tensor, order: Tensor) -> Tensor:
    """values[..., order]; `gather` is much the fastest way along the last axis."""
    return values.gather(-1, order.expand(*values.shape[:-1], -1))
