"""Fixed points of z ← A z + b, by iteration or in closed form, and their implicit gradients."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from collage.operator.tracing import is_traced
from collage.support.errors import warn

Map = Callable[[Tensor], Tensor]
# From the weights to the map z ↦ A z. The result is linear in z, and linear in the weights.
LinearPart = Callable[[Tensor], Map]


class Solution(NamedTuple):
    """The result of an iteration.

    Attributes:
        image: The last iterate, of shape (batch, channel, *size).
        residual: The largest change of any pixel in the last step, of shape (batch,).
        steps: The number of steps that were taken.
    """

    image: Tensor
    residual: Tensor
    steps: int


def iterate(step: Map, start: Tensor, steps: int, tolerance: float | None = None) -> Solution:
    """Apply `step` repeatedly.

    Args:
        step: The map to apply.
        start: The first iterate, of shape (batch, channel, *size).
        steps: The number of steps, or their limit if there is a tolerance.
        tolerance: Stop once no value changes by more than this.

    Warns:
        CollageWarning: If the steps run out before the tolerance is reached.
    """
    image = start
    previous = start
    for taken in range(1, steps + 1):
        previous = image
        image = step(previous)
        if tolerance is not None:
            residual = _largest_change(image, previous)
            # NaN never converges, so it is not waited for.
            if (residual.nan_to_num(0) <= tolerance).all():
                return Solution(image, residual, taken)

    residual = _largest_change(image, previous)
    if tolerance is not None:
        warn(
            f"the iteration did not reach the tolerance of {tolerance:.3g} in {steps} steps; "
            f"the last step changed a value by {float(residual.nan_to_num(0).max()):.3g}"
        )
    return Solution(image, residual, steps)


def _largest_change(image: Tensor, previous: Tensor) -> Tensor:
    return (image.detach() - previous.detach()).abs_().flatten(1).amax(1)


def closed_form(multiply: Map, constant: Tensor) -> Tensor:
    """Return (I − A)⁻¹ b, by way of one dense A for each signal and channel.

    Args:
        multiply: The map z ↦ A z.
        constant: The term b, of shape (batch, channel, *size).
    """
    size = constant.shape[2:]
    identity = torch.eye(math.prod(size), dtype=constant.dtype, device=constant.device)
    # Column n of A is what the map makes of a signal whose pixel n is 1, and whose others are 0.
    columns = [multiply(row.view(size).expand_as(constant)).flatten(2) for row in identity]
    matrix = torch.stack(columns, dim=3)
    image = torch.linalg.solve(identity - matrix, constant.flatten(2)[..., None])
    return image.view(constant.shape)


class ImplicitGradient(torch.autograd.Function):
    """Implicit differentiation of a fixed point z = A z + b that was found under `no_grad`.

    `forward` returns the fixed point unchanged. Given the gradient g of z, `backward` solves the
    adjoint equation u = Aᵀu + g by iteration. Then u is the gradient of b, and backpropagating u
    through one step gives that of the weights. Memory therefore does not grow with the steps. For
    higher derivatives the class is applied to u, which is a fixed point of the same kind.
    """

    generate_vmap_rule = True

    @staticmethod
    def forward(
        fixed_point: Tensor,
        weights: Tensor,
        constant: Tensor,
        linear_part: LinearPart,
        steps: int,
        tolerance: float | None,
    ) -> Tensor:
        return fixed_point.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        fixed_point, weights, constant, linear_part, steps, tolerance = inputs
        ctx.linear_part = linear_part
        ctx.steps = steps
        ctx.tolerance = tolerance
        # The output is not saved, so that the caller may change it in place.
        ctx.save_for_backward(fixed_point, weights, constant)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        fixed_point, weights, constant = ctx.saved_tensors
        linear_part = ctx.linear_part
        limits = (ctx.steps, ctx.tolerance)
        # Autograd leaves gradients on in a backward pass only under `create_graph=True`.
        needs_higher_derivative = torch.is_grad_enabled()

        image = fixed_point
        if needs_higher_derivative:
            image = ImplicitGradient.apply(fixed_point, weights, constant, linear_part, *limits)
        weights_vjp, image_vjp = _vjps(linear_part, weights, image)

        tolerance = ctx.tolerance
        if tolerance is not None and grad.numel() > 0:
            # Gradients have no natural size, so here the tolerance is a relative one.
            tolerance *= float(grad.detach().abs().max().nan_to_num(0))

        def adjoint_step(adjoint: Tensor) -> Tensor:
            return grad + image_vjp(adjoint)  # u ← g + Aᵀu

        with torch.no_grad():
            adjoint = iterate(adjoint_step, grad, ctx.steps, tolerance).image

        def transposed_part(weights: Tensor) -> Map:
            # Aᵀ does not depend on the image, so zeros will do. The saved image will not, since it
            # may belong to another level of nested `torch.func` transforms.
            zeros = torch.zeros(grad.shape, dtype=grad.dtype, device=grad.device)
            _, transposed = _vjps(linear_part, weights, zeros)
            return transposed

        if needs_higher_derivative:
            adjoint = ImplicitGradient.apply(adjoint, weights, grad, transposed_part, *limits)

        # Of the arguments of `forward`, only the weights and the constant term have gradients.
        weights_grad = weights_vjp(adjoint)
        constant_grad = adjoint
        return None, weights_grad, constant_grad, None, None, None


def _vjps(linear_part: LinearPart, weights: Tensor, image: Tensor) -> tuple[Map, Map]:
    """Return the vector-Jacobian products of A z, with respect to the weights and to z."""
    if is_traced():
        return _traced_vjps(linear_part, weights, image)

    # Plain autograd is used where possible, since `torch.func` refuses hooks like `save_on_cpu`.
    with torch.enable_grad():
        weights = _graph_alias(weights)
        image = _graph_alias(image)
        output = linear_part(weights)(image)

    def pull_back(source: Tensor, vector: Tensor) -> Tensor:
        create_graph = torch.is_grad_enabled()
        (grad,) = torch.autograd.grad(
            output, source, vector, retain_graph=True, create_graph=create_graph
        )
        return grad

    return partial(pull_back, weights), partial(pull_back, image)


def _traced_vjps(linear_part: LinearPart, weights: Tensor, image: Tensor) -> tuple[Map, Map]:
    """As `_vjps`, but with `torch.func`, which works inside its own transforms."""
    pullback = torch.func.vjp(lambda w, z: linear_part(w)(z), weights, image)[1]

    def weights_vjp(vector: Tensor) -> Tensor:
        weights_grad, _ = pullback(vector)
        return weights_grad

    def image_vjp(vector: Tensor) -> Tensor:
        _, image_grad = pullback(vector)
        return image_grad

    return weights_vjp, image_vjp


def _graph_alias(tensor: Tensor) -> Tensor:
    """Return an alias with its own node in the graph.

    The fixed point itself depends on the weights. A gradient with respect to the alias leaves that
    path out, and so is a partial derivative.
    """
    if tensor.requires_grad:
        return tensor.view_as(tensor)
    return tensor.detach().requires_grad_()
