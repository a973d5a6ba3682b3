"""The network that turns the synthesised planes into a collage, at no cost in bits."""

import torch
import torch.nn.functional as F
from einops import rearrange
from torch import Tensor, nn

from collage.codec.model import domains
from collage.codec.model.layout import BLOCKS, LEAST_PEAK, MAX_BIAS, MAX_WEIGHT, RANGE

PEAK_DECAY = 0.95  # in a training step


def full_precision(values: Tensor) -> torch.autocast:
    """For arithmetic on pixels, of which bfloat16's eight bits would be too few."""
    return torch.autocast(
        values.device.type if values.device.type != "meta" else "cpu", enabled=False
    )


class _Block(nn.Module):
    """Two 2×2 convolutions see as far as one of 3×3, with fewer weights and one more non-linearity.

    Most of a decoder's arithmetic is here, so evaluation mode works in bytes, within the ranges that training saw.
    """

    peaks: Tensor  # (input, between, output), by channel

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = nn.Conv2d(width, width, 2, padding=1), nn.Conv2d(width, width, 2)
        self.register_buffer("peaks", torch.ones(3, width))

    def forward(self, hidden: Tensor) -> Tensor:
        if not self.training:
            return hidden + self._in_bytes(hidden)
        between = self.first(positive := hidden.relu()).relu_()
        change = self.second(between)
        with torch.no_grad():
            seen = [
                part.permute(0, 2, 3, 1).flatten(0, 2).amax(0)
                for part in (positive, between, change.abs())
            ]
            torch.maximum(PEAK_DECAY * self.peaks, torch.stack(seen).float(), out=self.peaks)
        return change.add_(hidden)

    def _in_bytes(self, hidden: Tensor) -> Tensor:
        peaks = self.peaks.clamp_min(LEAST_PEAK)
        units = (
            peaks[0].max().expand_as(peaks[0]) / 255,
            peaks[1] / 255,
            peaks[2].max().expand_as(peaks[2]) / 127,
        )
        values = _rounded(hidden / units[0].view(-1, 1, 1), 0, 255)
        for layer, before, after, low in (
            (self.first, *units[:2], 0),
            (self.second, *units[1:], -128),
        ):
            weight = layer.weight * before.view(-1, 1, 1)
            unit = weight.abs().amax((1, 2, 3)).clamp_min(1e-12) / MAX_WEIGHT
            bias = (layer.get_parameter("bias") / unit).round().clamp(-MAX_BIAS, MAX_BIAS)
            sums = F.conv2d(
                values, (weight / unit.view(-1, 1, 1, 1)).round(), bias, padding=layer.padding
            )
            values = _rounded(sums * (unit / after).view(-1, 1, 1), low, low + 255)
        return values * units[2][0]


def _rounded(values: Tensor, low: int, high: int) -> Tensor:
    """Gradients pass straight through the rounding."""
    values = F.hardtanh(values, low, high)
    return values.detach().round() + (values - values.detach())


class PostFilter(nn.Module):
    """Gives the collage z = b + Σ wₙ·Dₙ(z) its constant term b and its weights w, and returns the fixed point.

    It works on ranges of 4 px. Only luma refers to itself, and with `self_reference` off nothing does.
    """

    domains: Tensor

    def __init__(self, width: int, hints: int, self_reference: bool) -> None:
        super().__init__()
        self.edges = nn.Conv2d(3, width, 2 * RANGE, RANGE, bias=False)
        self.merge = nn.Conv2d(2 * width, width, 1)
        self.hints = nn.Linear(hints, 4 * width)
        self.blocks = nn.Sequential(*(_Block(width) for _ in range(BLOCKS)))
        self.offsets, self.gates = nn.Conv2d(width, width, 1), nn.Conv2d(width, width, 1)
        self.weights = nn.Conv2d(width, domains.COUNT, 1) if self_reference else None
        self.out = nn.Conv2d(width, 3 * RANGE**2, 2, padding=1, bias=False)
        self.register_buffer(
            "domains", torch.from_numpy(domains.domain_filters()), persistent=False
        )
        with torch.no_grad():
            for layer in filter(None, (self.offsets, self.gates, self.weights)):
                layer.weight.mul_(0.02)
                layer.get_parameter("bias").zero_()
            # As the transpose of `edges`, so that a gate starts as a shrinkage of its own feature.
            self.out.weight.copy_(
                rearrange(self.edges.weight, "f c (i y) (j x) -> (c y x) f i j", i=2, j=2).flip(
                    2, 3
                )
            )

    def forward(self, planes: Tensor, hints: Tensor) -> Tensor:
        """planes: (batch, 3, height, width), in steps like the result. hints: (batch, height/8, width/8, ·)."""
        edges = self._edges(planes)
        hidden = rearrange(self.hints(hints), "b i j (y x c) -> b (i y) (j x) c", y=2, x=2).permute(
            0, 3, 1, 2
        )
        edges = edges.to(hidden.dtype)
        hidden = self.blocks(
            hidden.add(self.merge(torch.cat([edges, edges.abs()], 1)), alpha=2)
        ).relu()
        change = F.pixel_shuffle(
            self.out(torch.addcmul(self.offsets(hidden), self.gates(hidden), edges)), RANGE
        )
        margin = RANGE // 2
        constant = planes.add(change[..., margin:-margin, margin:-margin], alpha=1 / 4)
        if self.weights is None:
            return constant
        luma, chroma = constant.split([1, 2], 1)
        return torch.cat([luma + self._from_domains(luma, self.weights(hidden).float()), chroma], 1)

    def _edges(self, planes: Tensor) -> Tensor:
        """Blind to brightness, and squashed: edges vary over three orders of magnitude."""
        with full_precision(planes):
            kernel = 6 * (self.edges.weight - self.edges.weight.mean((2, 3), keepdim=True))
            padded = F.pad(planes, (RANGE // 2,) * 4, mode="replicate")
            blocks = rearrange(
                padded, "b c (i y) (j x) -> b i j (c y x)", y=RANGE, x=RANGE
            ).permute(0, 3, 1, 2)
            return F.softsign(
                F.conv2d(blocks, rearrange(kernel, "f c (i y) (j x) -> f (c y x) i j", i=2, j=2))
            )

    def _from_domains(self, luma: Tensor, weights: Tensor) -> Tensor:
        """Σ wₙ·Dₙ. The weights are divided by the domains' contrast, so that the sum stays about a step in size."""
        with full_precision(luma):
            pooled = F.pad(F.avg_pool2d(luma.detach(), 2), (domains.MARGIN,) * 4, mode="replicate")
            windows = pooled.unfold(2, 6, 2).unfold(3, 6, 2)[:, 0].flatten(3)
            cells = (windows @ self.domains.flatten(1).T).unflatten(3, (domains.COUNT, -1))
            contrast = cells.abs().mean((3, 4))[..., None]
            weights = weights.permute(0, 2, 3, 1) / (16 * contrast + 4)
            return rearrange(
                (weights[..., None] * cells).sum(3), "b i j (y x) -> b 1 (i y) (j x)", y=RANGE
            )
