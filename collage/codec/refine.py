"""Higher efforts: improve one image's code with the gradient that the hypernetwork can only guess."""

from collections.abc import Callable

import torch
from torch import Tensor

from collage.codec.model import CodecModel, Plan
from collage.codec.quantiser import TRADE_OFF, Quantiser, Wish
from collage.codec.training import attempt

SIZE_TOLERANCE = 0.01


def refine(
    model: CodecModel,
    plan: Plan,
    planes: Tensor,
    notch: Tensor,
    rounds: int,
    keep_size: bool,
    tick: Callable[[], object],
) -> tuple[Quantiser, Quantiser]:
    """The best of the plan's own code and `rounds` more. planes: (1, 3, height, width), without padding.

    The patches are nearly orthonormal, so the loss's curvature in each weight is known. Each round moves the
    targets part of the way to their Newton step and quantises anew. With `keep_size`, the price of
    error is steered to hold the first code's size.
    """
    trade_off, first_bits, best = TRADE_OFF, 0.0, None
    for number in range(rounds + 1):
        with torch.enable_grad():
            wishes = [Wish(*(part.detach().requires_grad_() for part in wish)) for wish in (plan.coarse, plan.fine)]
            tried = attempt(model, Plan(plan.base, *wishes), planes, notch, trade_off)
            loss = (tried.bits + TRADE_OFF * tried.error).sum()
        bits = tried.bits.item() + 1
        first_bits = first_bits or bits
        if best is None or (loss.item() < best[0] and (not keep_size or abs(bits / first_bits - 1) < SIZE_TOLERANCE)):
            best = loss.item(), tried.quantisers
        tick()
        if number == rounds:
            break
        slopes = torch.autograd.grad(loss, [part for wish in wishes for part in wish])
        share = 0.45 / (1 + 0.2 * number)
        coarse, fine = (
            Wish(wish.targets.lerp(weights - slope / (2 * TRADE_OFF), share), wish.tolls.lerp(-toll, share))
            for wish, weights, slope, toll in zip(
                wishes, (tried.code.coarse, tried.code.fine), slopes[::2], slopes[1::2], strict=True
            )
        )
        plan = Plan(plan.base, coarse, fine)
        if keep_size:
            trade_off = min(
                max(trade_off * (first_bits / bits) ** 4 * (1 if number else 0.97), TRADE_OFF / 2), 2 * TRADE_OFF
            )
    assert best is not None
    for quantiser in best[1]:
        quantiser.bits.clear()  # or the last round's graph would live on beside the next section's
    return best[1]
