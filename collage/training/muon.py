"""Muon (Jordan et al., 2024): momentum that is orthogonalised for each weight matrix.

`torch.optim.Muon` does not suit us. It always works in bfloat16, which most CPUs emulate far too
slowly, and it refuses convolutions.
"""

from collections import defaultdict
from collections.abc import Iterable

import torch
from torch import Tensor

MOMENTUM = 0.95
ADAMW_UPDATE_RMS = 0.2  # the typical size of AdamW's update, before the learning rate
NEWTON_SCHULZ_STEPS = 4
NEWTON_SCHULZ_COEFFICIENTS = (3.4445, -4.775, 2.0315)


def orthogonalise(matrices: Tensor) -> Tensor:
    """Push the singular values of each matrix towards 1.

    Each Newton-Schulz step replaces X by aX + (bG + cG²)X, where G = XXᵀ.

    Args:
        matrices: Shape (batch, rows, columns).

    Returns:
        Nearly orthogonal matrices of the same shape.
    """
    _, rows, columns = matrices.shape
    if rows > columns:
        return orthogonalise(matrices.mT).mT  # The transpose has the smaller G.
    a, b, c = NEWTON_SCHULZ_COEFFICIENTS
    matrices = matrices / matrices.norm(dim=(1, 2), keepdim=True).clamp_min(1e-12)
    for _ in range(NEWTON_SCHULZ_STEPS):
        gram = matrices @ matrices.mT
        polynomial = torch.baddbmm(gram, gram, gram, beta=b, alpha=c)
        matrices = torch.baddbmm(matrices, polynomial, matrices, beta=a)
    return matrices


class Muon(torch.optim.Optimizer):
    """Muon, with updates scaled to the size of AdamW's so that the two share a learning rate.

    Args:
        weights: Matrices, or convolution kernels, which are flattened after their first axis.
        lr: The learning rate.
        weight_decay: Decoupled weight decay.
        dtype: The precision of the orthogonalisation.

    Attributes:
        found_inf: A scalar tensor, as in torch's fused optimisers. Set it to 1 to make `step`
            change nothing, and otherwise to 0.
    """

    def __init__(
        self, weights: Iterable[Tensor], lr: float, weight_decay: float, dtype: torch.dtype
    ) -> None:
        super().__init__(weights, {"lr": lr, "weight_decay": weight_decay})
        self.dtype = dtype
        self.found_inf = torch.zeros(())

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        """Update every weight that has a gradient."""
        (group,) = self.param_groups
        # A step is skipped by multiplying it by 0, since an `if` would wait for a GPU.
        applied = 1 - self.found_inf
        learning_rate = applied * group["lr"]
        momentum_rate = (1 - MOMENTUM) * applied
        decay_factor = 1 - learning_rate * group["weight_decay"]

        # Matrices of one shape are orthogonalised together, as a batch.
        weights_by_shape = defaultdict(list)
        for weight in group["params"]:
            if weight.grad is not None:
                weights_by_shape[weight.flatten(1).shape].append(weight)

        for shape, weights in weights_by_shape.items():
            directions = [self._advance_momentum(weight, momentum_rate) for weight in weights]
            updates = orthogonalise(torch.stack(directions).to(self.dtype))
            scale = ADAMW_UPDATE_RMS * max(shape) ** 0.5
            for weight, update in zip(weights, updates, strict=True):
                weight.mul_(decay_factor)
                weight.addcmul_(update.reshape(weight.shape), learning_rate, value=-scale)

    def _advance_momentum(self, weight: Tensor, rate: Tensor) -> Tensor:
        """Add the weight's gradient to its momentum, and return Nesterov's update as a matrix."""
        assert weight.grad is not None
        gradient = weight.grad.nan_to_num_()  # NaN would survive a multiplication by 0.
        state = self.state[weight]
        if not state:
            state["momentum"] = torch.zeros_like(weight)
        state["momentum"].lerp_(gradient, rate)
        return gradient.lerp(state["momentum"], MOMENTUM).flatten(1)
