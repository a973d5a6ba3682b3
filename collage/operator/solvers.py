"""Fixed points of z ← A z + b."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

Mix = Callable[[Tensor, Tensor], Tensor]  # (weights, z) to A z


class Solution(NamedTuple):
    """image: (batch, channel, height, width). residual: (batch,), the largest change in the last step."""

    image: Tensor
    residual: Tensor
    steps: int


def iterate(
    step: Callable[[Tensor], Tensor], start: Tensor, steps: int, tolerance: float | None = None
) -> Solution:
    """Apply `step` `steps` times, or until no value changes by more than `tolerance`."""
    image = previous = start
    taken = 0
    while taken < steps:
        previous, image, taken = image, step(image), taken + 1
        # NaN never settles, and is not waited for.
        if tolerance is not None and _change(image, previous).nan_to_num(0).max() <= tolerance:
            break
    return Solution(image, _change(image, previous), taken)


def _change(image: Tensor, previous: Tensor) -> Tensor:
    return (image.detach() - previous.detach()).abs_().flatten(1).amax(1)


def closed_form(mix: Mix, weights: Tensor, constant: Tensor) -> Tensor:
    """(I − A)⁻¹ b, with one dense A for each image and channel."""
    batch, channels, height, width = constant.shape
    identity = torch.eye(height * width, dtype=constant.dtype, device=constant.device)
    columns = [
        mix(weights, pixel.view(height, width).expand_as(constant)).flatten(2) for pixel in identity
    ]
    image = torch.linalg.solve(
        identity - torch.stack(columns, dim=3), constant.flatten(2)[..., None]
    )
    return image.view(batch, channels, height, width)


class ImplicitGradient(torch.autograd.Function):
    """Give a fixed point its gradient by solving u = g + Aᵀu, with one step in memory at a time."""

    @staticmethod
    def forward(
        ctx: Any,
        image: Tensor,
        weights: Tensor,
        constant: Tensor,
        mix: Mix,
        steps: int,
        tolerance: float | None,
    ) -> Tensor:
        ctx.save_for_backward(image, weights)
        ctx.mix, ctx.steps, ctx.tolerance = mix, steps, tolerance
        return image.clone()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        image, weights = (tensor.detach().requires_grad_() for tensor in ctx.saved_tensors)
        with torch.enable_grad():
            mixed = ctx.mix(weights, image)

        def step(adjoint: Tensor) -> Tensor:
            return grad + torch.autograd.grad(mixed, image, adjoint, retain_graph=True)[0]

        # Gradients have no natural size, so the tolerance is taken as relative here.
        tolerance = (
            None if ctx.tolerance is None else ctx.tolerance * float(grad.abs().max().nan_to_num(0))
        )
        adjoint = iterate(step, grad, ctx.steps, tolerance).image
        return None, torch.autograd.grad(mixed, weights, adjoint)[0], adjoint, None, None, None
