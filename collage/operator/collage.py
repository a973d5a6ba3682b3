"""The collage operator: z ← Σ weights · domains(z) + constant."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor

from collage.operator.cells import scaled
from collage.operator.domains import Domains
from collage.operator.solvers import ImplicitGradient, Mix, Solution, closed_form, iterate
from collage.support.checks import check_scale
from collage.support.errors import CollageError

MAX_LIPSCHITZ = 0.99
MAX_DENSE_PIXELS = 4096


def premultiply(logits: Tensor, scales: Tensor) -> Tensor:
    """The paper's γ·a from unbounded inputs, both (..., domain). Σ|γ·a| stays below 1 even where tanh saturates."""
    # Along the first axis, softmax vectorises across ranges; along a short last one it is five times slower.
    return logits.movedim(-1, 0).softmax(0).movedim(0, -1) * scales.tanh() * MAX_LIPSCHITZ


def contract(weights: Tensor, limit: float = MAX_LIPSCHITZ) -> Tensor:
    """Shrink the weights (..., domain) of each range whose Σ|weight| exceeds `limit`; leave the rest."""
    return weights * (limit / weights.abs().sum(-1, keepdim=True).clamp_min(limit))


@dataclass(frozen=True)
class Collage:
    """A batch of contractive affine maps on images.

    weights: (batch, channel, range, domain), or (batch, 1, range, domain) for maps that the channels share.
        Each range's Σ|weight| must be below 1; `premultiply` and `contract` both see to that.
    constant: from a magnification to the constant term, (batch, channel, scale·height, scale·width).
    """

    domains: Domains
    weights: Tensor
    constant: Callable[[int], Tensor]

    def __post_init__(self) -> None:
        expected = (self.domains.ranges.count, self.domains.count)
        if self.weights.ndim != 4 or self.weights.shape[2:] != expected:
            raise CollageError(
                f"weights must be (batch, channel, *{expected}), not {tuple(self.weights.shape)}"
            )
        if torch.is_grad_enabled() and not self.weights.is_cpu:
            return  # the check would make each step of a training wait for the GPU
        if (bound := float(self.lipschitz().detach().max())) >= 1:
            raise CollageError(
                f"not a contraction: the weights of one range sum to {bound:.3f} in magnitude"
            )

    def lipschitz(self) -> Tensor:
        """(batch,): a Lipschitz bound in the maximum norm, valid at every magnification."""
        return self.weights.abs().sum(3).flatten(1).amax(1)

    def step(self, image: Tensor) -> Tensor:
        """One application to (batch, channel, height, width), at the magnification that its size implies."""
        size = self.domains.ranges.image
        scale = image.shape[-2] // size[0]
        if image.shape[-2:] != scaled(size, scale):
            raise CollageError(
                f"an image of {tuple(image.shape[-2:])} px is no whole multiple of {size}"
            )
        return self._mix(scale)(self.weights, image) + self.constant(scale)

    def error_bound(self, image: Tensor) -> Tensor:
        """(batch,): the Collage Theorem's bound on the largest difference between `image` and the fixed point."""
        return (self.step(image) - image).abs().flatten(1).amax(1) / (1 - self.lipschitz())

    def decode(
        self,
        scale: int = 1,
        *,
        steps: int | None = None,
        tolerance: float | None = None,
        start: Tensor | None = None,
        gradient: Literal["unrolled", "implicit"] = "unrolled",
    ) -> Solution:
        """Iterate towards the fixed point, from `start` or else from the constant term.

        `steps` alone takes exactly that many. With a `tolerance` (1e-5 if neither is given) the iteration
        ends once no pixel changes by more, and `steps` (default 2,000) is its limit.
        """
        if gradient not in ("unrolled", "implicit"):
            raise CollageError(f"gradient is 'unrolled' or 'implicit', not {gradient!r}")
        if steps is None:
            steps, tolerance = 2000, 1e-5 if tolerance is None else tolerance
        if steps < 1:
            raise CollageError(f"steps must be 1 or more, not {steps}")
        mix, constant = self._mix(check_scale(scale)), self.constant(scale)
        if start is not None and start.shape != constant.shape:
            raise CollageError(f"start must be {tuple(constant.shape)}, not {tuple(start.shape)}")
        with torch.set_grad_enabled(torch.is_grad_enabled() and gradient == "unrolled"):
            first = constant if start is None else start
            solution = iterate(
                lambda image: mix(self.weights, image) + constant, first, steps, tolerance
            )
        if gradient == "unrolled":
            return solution
        image = ImplicitGradient.apply(
            solution.image, self.weights, constant, mix, steps, tolerance
        )
        return solution._replace(image=image)

    def solve(self, scale: int = 1) -> Tensor:
        """The fixed point in closed form, (I − A)⁻¹ b. Cubic in the pixels, so for small images only."""
        height, width = scaled(self.domains.ranges.image, check_scale(scale))
        if height * width > MAX_DENSE_PIXELS:
            raise CollageError(
                f"the closed form takes at most {MAX_DENSE_PIXELS} pixels; use decode()"
            )
        return closed_form(self._mix(scale), self.weights, self.constant(scale))

    def _mix(self, scale: int) -> Mix:
        def mix(weights: Tensor, image: Tensor) -> Tensor:
            # Half precision would keep the iteration from settling.
            with torch.autocast(image.device.type, enabled=False):
                return self.domains.mix(weights.to(image.dtype), image, scale)

        return mix
