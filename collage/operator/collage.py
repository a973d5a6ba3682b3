"""The collage operator: z ← Σ weights · domains(z) + constant."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import torch
from torch import Tensor

from collage.operator.domains import Domains
from collage.operator.sizes import Scale, as_scale, describe, scaled
from collage.operator.solvers import ImplicitGradient, Map, Solution, closed_form, iterate
from collage.operator.tracing import is_traced
from collage.support.errors import CollageError

MAX_LIPSCHITZ = 0.99
MAX_DENSE_PIXELS = 4096
DEFAULT_TOLERANCE = 1e-5
DEFAULT_STEP_LIMIT = 2000
ROUNDING_ERRORS = 16  # a converged iterate may still change by this many machine epsilons

Gradient = Literal["unrolled", "implicit"]
# Returns the constant term at a scale. The scale is an int, or a tuple if the axes' scales differ.
Constant = Callable[[Any], Tensor]


def premultiply(logits: Tensor, scales: Tensor) -> Tensor:
    """Turn a network's unbounded outputs into the weights of a contraction: the paper's γ·a.

    Args:
        logits: Shape (..., domain). Their softmax is γ, each domain's share of its range.
        scales: The same shape. Their tanh is a, the factor on each domain's values.

    Returns:
        Weights of the same shape. A factor of 0.99 keeps each row's Σ|weight| below 1, even where
        tanh saturates.
    """
    # Along the first axis softmax is vectorised across the ranges, and five times as fast.
    shares = logits.movedim(-1, 0).softmax(0).movedim(0, -1)
    return shares * scales.tanh() * MAX_LIPSCHITZ


def contract(weights: Tensor, limit: float = MAX_LIPSCHITZ) -> Tensor:
    """Scale weights down where needed, so that the collage is a contraction.

    Args:
        weights: Shape (..., domain), one row for each range.
        limit: The largest sum of magnitudes that a row may have.

    Returns:
        Weights of the same shape. Rows that were within the limit are unchanged.
    """
    magnitudes = weights.abs().sum(-1, keepdim=True)
    return weights * (limit / magnitudes.clamp_min(limit))


def at_least_float32(tensor: Tensor) -> Tensor:
    """Widen half precision, whose rounding errors would keep an iteration from converging."""
    return tensor.to(torch.promote_types(tensor.dtype, torch.float32))


def _rounding_error(signal: Tensor) -> float:
    """Return the change in a step that rounding alone may cause, for a signal of this magnitude."""
    if signal.numel() == 0:
        return 0.0
    peak = float(signal.detach().abs().nan_to_num(0, posinf=0).max())
    return ROUNDING_ERRORS * torch.finfo(signal.dtype).eps * peak


@dataclass(frozen=True)
class Collage:
    """A batch of contractive affine maps on signals, z ← A z + b.

    The steps are computed in float32 or float64, also under autocast and for inputs of half
    precision.

    Args:
        domains: Where the self-referring domains come from, such as `CellDomains`.
        weights: Shape (batch, channel, range, domain), or (batch, 1, range, domain) for maps that
            the channels share. Each range's Σ|weight| must be below 1, which `premultiply` and
            `contract` both ensure.
        constant: A function from a scale to the term b at that scale, of shape
            (batch, channel, *size). Usually a `ConstantTerm`.
        check: Whether to check that the weights are those of a contraction. On a GPU this waits
            for the device, so turn it off in a training whose weights contract by construction.
            Under `torch.compile`, `torch.export` and `torch.func` nothing is checked, because
            values cannot be read there.

    Raises:
        CollageError: If the weights have the wrong shape, or are not those of a contraction.
    """

    domains: Domains
    weights: Tensor
    constant: Constant
    check: bool = field(default=True, kw_only=True)

    def __post_init__(self) -> None:
        ranges = self.domains.ranges.count
        domains = self.domains.count
        if self.weights.ndim != 4 or self.weights.shape[2:] != (ranges, domains):
            raise CollageError(
                f"weights must be of shape (batch, channel, {ranges}, {domains}), "
                f"not {tuple(self.weights.shape)}"
            )
        if self.check and not is_traced():
            bounds = self.lipschitz().detach().nan_to_num(0)  # NaN is passed on, as in any layer
            if not (bounds < 1).all():
                raise CollageError(
                    f"the collage is not a contraction: the magnitudes of one range's weights "
                    f"sum to {float(bounds.max()):.3f}"
                )

    def lipschitz(self) -> Tensor:
        """Return a Lipschitz bound in the maximum norm, (batch,), which holds at every scale."""
        magnitudes = at_least_float32(self.weights).abs().sum(3)
        return magnitudes.flatten(1).amax(1)

    def step(self, image: Tensor) -> Tensor:
        """Apply the map once.

        Args:
            image: Shape (batch, channel, *size). Its size sets the magnification.

        Returns:
            A tensor of the same shape.

        Raises:
            CollageError: If a side of `image` is not a multiple of the collage's own.
        """
        scale = self._scale_of(image)
        multiply = self._linear_part(scale, self.weights)
        return multiply(at_least_float32(image)) + self.constant(scale)

    def error_bound(self, image: Tensor) -> Tensor:
        """Bound the distance from a signal to the fixed point, by the Collage Theorem.

        Args:
            image: Shape (batch, channel, *size), at any magnification.

        Returns:
            Shape (batch,). No pixel differs from the fixed point's by more.
        """
        change = (self.step(image) - image).abs().flatten(1).amax(1)
        return change / (1 - self.lipschitz())

    def decode(
        self,
        scale: Scale = 1,
        *,
        steps: int | None = None,
        tolerance: float | None = None,
        start: Tensor | None = None,
        gradient: Gradient = "unrolled",
    ) -> Solution:
        """Iterate towards the fixed point.

        Args:
            scale: The magnification: a whole number, or one for each axis.
            steps: Without a tolerance, take exactly this many steps. That is the form for
                `torch.vmap`, `torch.export` and `torch.compile(fullgraph=True)`. With a tolerance
                it is the limit, by default 2,000.
            tolerance: Stop once no pixel changes by more than this. If neither this nor `steps`
                is given, it is 1e-5 or the signal's rounding error, whichever is larger.
            start: The first iterate, shaped like the result. By default the constant term.
            gradient: "unrolled" differentiates through the steps. "implicit" differentiates the
                fixed point itself, in memory that does not grow with the steps. The two agree
                once the iteration has converged. Forward mode, as in `torch.func.jvp` and
                `torch.func.hessian`, needs "unrolled".

        Returns:
            The last iterate, of shape (batch, channel, *size), its residual and the steps taken.

        Raises:
            CollageError: If an argument is invalid.

        Warns:
            CollageWarning: If the steps run out before the tolerance is reached.
        """
        if gradient not in ("unrolled", "implicit"):
            raise CollageError(f"gradient must be 'unrolled' or 'implicit', not {gradient!r}")
        has_default_tolerance = steps is None and tolerance is None
        if steps is None:
            steps = DEFAULT_STEP_LIMIT
        if steps < 1:
            raise CollageError(f"steps must be 1 or more, not {steps}")

        scale = self._checked_scale(scale)
        constant = at_least_float32(self.constant(scale))
        start = constant if start is None else at_least_float32(start)
        if start.shape != constant.shape:
            raise CollageError(
                f"start must be of shape {tuple(constant.shape)}, not {tuple(start.shape)}"
            )

        # The backward pass scales its tolerance by the gradient, so it needs no rounding allowance.
        gradient_tolerance = tolerance
        if has_default_tolerance:
            gradient_tolerance = DEFAULT_TOLERANCE
            tolerance = max(DEFAULT_TOLERANCE, _rounding_error(constant))

        linear_part = partial(self._linear_part, scale)
        multiply = linear_part(self.weights)

        def step(image: Tensor) -> Tensor:
            return multiply(image) + constant

        if gradient == "unrolled":
            return iterate(step, start, steps, tolerance)

        with torch.no_grad():
            solution = iterate(step, start, steps, tolerance)
        image = ImplicitGradient.apply(
            solution.image, self.weights, constant, linear_part, steps, gradient_tolerance
        )
        return Solution(image, solution.residual, solution.steps)

    def solve(self, scale: Scale = 1) -> Tensor:
        """Compute the fixed point in closed form, (I − A)⁻¹ b, in time cubic in the pixels.

        Args:
            scale: The magnification: a whole number, or one for each axis.

        Returns:
            Shape (batch, channel, *size).

        Raises:
            CollageError: If the result would have more than 4,096 pixels.
        """
        scale = self._checked_scale(scale)
        pixels = math.prod(scaled(self.domains.ranges.image, scale))
        if pixels > MAX_DENSE_PIXELS:
            raise CollageError(
                f"the closed form takes at most {MAX_DENSE_PIXELS:,} pixels, not {pixels:,}; "
                "use decode() instead"
            )
        constant = at_least_float32(self.constant(scale))
        return closed_form(self._linear_part(scale, self.weights), constant)

    def _linear_part(self, scale: Scale, weights: Tensor) -> Map:
        """Return the map z ↦ A z that these weights make."""

        def multiply(image: Tensor) -> Tensor:
            # Half precision would keep the iteration from converging.
            with torch.autocast(image.device.type, enabled=False):
                return self.domains.mix(weights.to(image.dtype), image, scale)

        return multiply

    def _checked_scale(self, scale: Scale) -> Scale:
        """Check a scale, and return it as one number if it is the same along every axis."""
        return as_scale(scale, axes=len(self.domains.ranges.image))

    def _scale_of(self, image: Tensor) -> Scale:
        """Return the magnification that the size of `image` implies."""
        size = self.domains.ranges.image
        sides = tuple(image.shape[2:])
        if len(sides) == len(size):
            factors = [side // own for side, own in zip(sides, size, strict=True)]
            if scaled(size, factors) == sides:
                return self._checked_scale(factors)
        raise CollageError(
            f"the signal must be of shape (batch, channel, *size), where the size is a whole "
            f"multiple of {describe(size)}, not {tuple(image.shape)}"
        )
