"""The network that corrects the synthesised planes and adds a collage term, at no cost in bits."""

import torch
import torch.nn.functional as F
from einops import rearrange
from torch import Tensor, nn

from collage.codec.model import domains
from collage.codec.model.architecture import (
    EDGE_GAIN,
    FILTER_BLOCKS,
    MERGE_GAIN,
    MIN_PEAK,
    OUTPUT_GAIN,
    RANGES_PER_CELL,
)
from collage.codec.model.domains import RANGE
from collage.codec.model.fixed_point import MAX_BIAS, MAX_WEIGHT
from collage.codec.network.precision import full_precision

_MARGIN = RANGE // 2  # the pixels by which a filter reaches beyond its range
_PEAK_DECAY = 0.95  # in each training step
_INITIAL_HEAD_SCALE = 0.02


class PostFilter(nn.Module):
    """Computes a collage z = b + Σ wₙ·Dₙ(z) for the synthesised planes, and its fixed point.

    The network has one position for each range of 4×4 px:

        planes ──► edges ──┬──► residual blocks ──┬──► correction + planes = b
        hints ─────────────┘                      └──► the domains' weights w

    Only luma has a collage term. That term has zero mean in each 2×2 square, so pooling removes it
    and Dₙ(z) = Dₙ(b). The fixed point is therefore b + Σ wₙ·Dₙ(b), and nothing is iterated.

    Args:
        width: The number of hidden features.
        hints: The number of further inputs for each cell of 8×8 px.
        self_reference: Without it there are no domains, and the result is b.
    """

    domain_filters: Tensor

    def __init__(self, width: int, hints: int, self_reference: bool) -> None:
        super().__init__()
        self.edges = nn.Conv2d(3, width, 2 * RANGE, stride=RANGE, bias=False)
        self.merge = nn.Conv2d(2 * width, width, 1)
        self.hints = nn.Linear(hints, RANGES_PER_CELL * width)
        self.blocks = nn.Sequential(*(_ResidualBlock(width) for _ in range(FILTER_BLOCKS)))
        self.offsets = _small_head(width, width)
        self.gates = _small_head(width, width)
        self.weights = _small_head(width, domains.COUNT) if self_reference else None
        self.out = nn.Conv2d(width, 3 * RANGE**2, 2, padding=1, bias=False)
        filters = torch.from_numpy(domains.domain_filters())
        self.register_buffer("domain_filters", filters, persistent=False)
        # `out` starts as the transpose of `edges`, so that a gate shrinks its own edge feature.
        with torch.no_grad():
            transposed = rearrange(self.edges.weight, "f c (i y) (j x) -> (c y x) f i j", i=2, j=2)
            self.out.weight.copy_(transposed.flip(2, 3))

    def forward(self, planes: Tensor, hints: Tensor) -> Tensor:
        """Filter planes.

        Args:
            planes: Shape (batch, 3, height, width), in steps.
            hints: Shape (batch, height/8, width/8, hint).

        Returns:
            Planes of the same shape, in steps.
        """
        edges = self._edges(planes)
        hidden = rearrange(self.hints(hints), "b i j (y x c) -> b (i y) (j x) c", y=2, x=2)
        hidden = hidden.permute(0, 3, 1, 2)  # but channels stay last in memory, which is faster
        edges = edges.to(hidden.dtype)
        merged = self.merge(torch.cat([edges, edges.abs()], 1))
        hidden = self.blocks(hidden.add(merged, alpha=MERGE_GAIN)).relu()

        gated_edges = torch.addcmul(self.offsets(hidden), self.gates(hidden), edges)
        correction = F.pixel_shuffle(self.out(gated_edges), RANGE)
        correction = correction[..., _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
        constant = planes.add(correction, alpha=OUTPUT_GAIN)
        if self.weights is None:
            return constant
        luma, chroma = constant.split([1, 2], 1)
        luma = luma + self._mix_domains(luma, self.weights(hidden).float())
        return torch.cat([luma, chroma], 1)

    def _edges(self, planes: Tensor) -> Tensor:
        """Apply zero-mean filters, and then softsign, since edges vary a thousandfold in size."""
        with full_precision(planes):
            kernel = EDGE_GAIN * (self.edges.weight - self.edges.weight.mean((2, 3), keepdim=True))
            padded = F.pad(planes, (_MARGIN,) * 4, mode="replicate")
            # The strided 8×8 convolution is computed as a 2×2 one, on squares of 4×4 px.
            squares = rearrange(padded, "b c (i y) (j x) -> b i j (c y x)", y=RANGE, x=RANGE)
            squares = squares.permute(0, 3, 1, 2)
            kernel = rearrange(kernel, "f c (i y) (j x) -> f (c y x) i j", i=2, j=2)
            return F.softsign(F.conv2d(squares, kernel))

    def _mix_domains(self, luma: Tensor, weights: Tensor) -> Tensor:
        """Σ wₙ·Dₙ, for weights (batch, domain, row, column).

        The weights are divided by the domains' contrast, so the sum stays about a step in size.
        """
        with full_precision(luma):
            pooled = F.avg_pool2d(luma.detach(), 2)
            pooled = F.pad(pooled, (domains.MARGIN,) * 4, mode="replicate")
            windows = pooled.unfold(2, domains.WINDOW, domains.STRIDE)
            windows = windows.unfold(3, domains.WINDOW, domains.STRIDE)[:, 0].flatten(3)
            cells = windows @ self.domain_filters.flatten(1).T
            cells = cells.unflatten(3, (domains.COUNT, -1))  # (batch, row, column, domain, pixel)

            contrast = RANGE**2 * cells.abs().mean((3, 4))[..., None]
            weights = weights.permute(0, 2, 3, 1) / (contrast + domains.CONTRAST_FLOOR)
            mixed = (weights[..., None] * cells).sum(3)
            return rearrange(mixed, "b i j (y x) -> b 1 (i y) (j x)", y=RANGE)


def _small_head(inputs: int, outputs: int) -> nn.Conv2d:
    """A 1×1 convolution whose output starts near zero."""
    layer = nn.Conv2d(inputs, outputs, 1)
    with torch.no_grad():
        layer.weight.mul_(_INITIAL_HEAD_SCALE)
        layer.get_parameter("bias").zero_()
    return layer


class _ResidualBlock(nn.Module):
    """Two 2×2 convolutions. They see as far as one of 3×3, with fewer weights and one more ReLU.

    Most of a decoder's arithmetic is here. So evaluation mode works in bytes, within the ranges
    that training has seen.

    Attributes:
        peaks: Shape (3, channel), recent maxima of the input, the middle and the output.
    """

    peaks: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, width, 2, padding=1)
        self.second = nn.Conv2d(width, width, 2)
        self.register_buffer("peaks", torch.ones(3, width))

    def forward(self, hidden: Tensor) -> Tensor:
        if not self.training:
            return hidden + self._change_in_bytes(hidden)
        positive = hidden.relu()
        middle = self.first(positive).relu_()
        change = self.second(middle)
        self._track_peaks(positive, middle, change)
        return change.add_(hidden)

    @torch.no_grad()
    def _track_peaks(self, positive: Tensor, middle: Tensor, change: Tensor) -> None:
        magnitudes = (positive, middle, change.abs())
        maxima = [part.permute(0, 2, 3, 1).flatten(0, 2).amax(0) for part in magnitudes]
        torch.maximum(_PEAK_DECAY * self.peaks, torch.stack(maxima).float(), out=self.peaks)

    def _change_in_bytes(self, hidden: Tensor) -> Tensor:
        input_peaks, middle_peaks, output_peaks = self.peaks.clamp_min(MIN_PEAK)
        # The value of one step of a byte, for each channel.
        input_units = input_peaks.max().expand_as(input_peaks) / 255
        middle_units = middle_peaks / 255
        output_units = output_peaks.max().expand_as(output_peaks) / 127

        values = _clamp_and_round(hidden / input_units.view(-1, 1, 1), 0, 255)
        values = _integer_conv(self.first, values, input_units, middle_units)
        values = _clamp_and_round(values, 0, 255)
        values = _integer_conv(self.second, values, middle_units, output_units)
        values = _clamp_and_round(values, -128, 127)
        return values * output_units[0]


def _integer_conv(
    layer: nn.Conv2d, values: Tensor, input_units: Tensor, output_units: Tensor
) -> Tensor:
    """Apply a layer with rounded weights to integers, and scale its sums to the output's units."""
    weight = layer.weight * input_units.view(-1, 1, 1)
    weight_units = weight.abs().amax((1, 2, 3)).clamp_min(1e-12) / MAX_WEIGHT
    integer_weight = (weight / weight_units.view(-1, 1, 1, 1)).round()
    integer_bias = (layer.get_parameter("bias") / weight_units).round().clamp(-MAX_BIAS, MAX_BIAS)
    sums = F.conv2d(values, integer_weight, integer_bias, padding=layer.padding)
    return sums * (weight_units / output_units).view(-1, 1, 1)


def _clamp_and_round(values: Tensor, low: int, high: int) -> Tensor:
    """Gradients pass straight through the rounding."""
    values = F.hardtanh(values, low, high)
    return values.detach().round() + (values - values.detach())
