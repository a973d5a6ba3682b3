"""Muon (Jordan et al., 2024): momentum, orthogonalised for each weight matrix.

`torch.optim.Muon` always works in bfloat16, which most CPUs emulate far too slowly, and refuses convolutions.
"""

from collections import defaultdict
from collections.abc import Iterable

import torch
from torch import Tensor


def orthogonalise(matrices: Tensor) -> Tensor:
    """Push the singular values of each of (batch, rows, columns) towards 1 by Newton-Schulz steps."""
    if matrices.shape[1] > matrices.shape[2]:
        return orthogonalise(matrices.mT).mT
    matrices = matrices / matrices.norm(dim=(1, 2), keepdim=True).clamp_min(1e-12)
    for _ in range(4):
        gram = matrices @ matrices.mT
        polynomial = torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        matrices = torch.baddbmm(matrices, polynomial, matrices, beta=3.4445)
    return matrices


class Muon(torch.optim.Optimizer):
    """Updates are scaled to the size of AdamW's, so that the two share a learning rate.

    found_inf: 1 to have the next step change nothing, else 0.
    """

    def __init__(
        self, weights: Iterable[Tensor], lr: float, weight_decay: float, dtype: torch.dtype
    ) -> None:
        super().__init__(weights, {"lr": lr, "weight_decay": weight_decay})
        self.dtype, self.found_inf = dtype, torch.zeros(())

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        alike, taken = defaultdict(list), 1 - self.found_inf
        rate = taken * group["lr"]
        forgotten, kept = 0.05 * taken, 1 - rate * group["weight_decay"]
        for weight in group["params"]:
            if weight.grad is not None:
                if not self.state[weight]:
                    self.state[weight]["momentum"] = torch.zeros_like(weight)
                momentum = self.state[weight]["momentum"].lerp_(
                    weight.grad.nan_to_num_(), forgotten
                )
                update = weight.grad.lerp(momentum, 0.95).flatten(1)
                alike[update.shape].append((weight, update))
        for shape, members in alike.items():
            updates = orthogonalise(torch.stack([update for _, update in members]).to(self.dtype))
            for (weight, _), update in zip(members, updates, strict=True):
                weight.mul_(kept).addcmul_(
                    update.reshape(weight.shape), rate, value=-0.2 * max(shape) ** 0.5
                )
