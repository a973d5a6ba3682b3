"""The rate-distortion loss, which training and refinement share."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from collage.codec.model.layout import COARSE, FINE
from collage.codec.model.rounding import TRADE_OFF
from collage.codec.network.model import Code, CodecModel, Plan, Settings
from collage.codec.network.post_filter import full_precision
from collage.codec.network.quantiser import Quantiser


class Attempt(NamedTuple):
    """A plan, quantised and decoded. bits and error (squared, in steps) are (batch,), and differentiable."""

    code: Code
    decoded: Tensor
    bits: Tensor
    error: Tensor


def attempt(
    model: CodecModel,
    plan: Plan,
    planes: Tensor,
    settings: Settings,
    flat: bool,
    trade_off: float = TRADE_OFF,
) -> Attempt:
    """planes: what the plan stands for, with or without its padding. flat: whether all steps are the same."""
    coarse, fine = (
        Quantiser(targets, level, model.tables, trade_off)
        for targets, level in ((plan.coarse, COARSE), (plan.fine, FINE))
    )
    code = model.code(plan.base, settings, coarse, fine)
    decoded = model.synthesise(code, settings)
    bits = torch.stack(
        [part.view(len(planes), -1).sum(1) for part in (*coarse.bits, *fine.bits)]
    ).sum(0)
    (height, width), (down, across) = planes.shape[2:], decoded.shape[2:]
    miss = decoded[..., :height, :width] - planes
    if flat:
        return Attempt(code, decoded, bits, miss.square().sum((1, 2, 3)))
    # Each frequency's error counts in units of its own step.
    with full_precision(miss):
        miss = F.pad(miss, (0, across - width, 0, down - height))
        dc, ac = model.fine.transform.analyse(miss, settings.fine.patches.analysis.detach())
    parts = dc.permute(0, 2, 3, 1) / settings.fine.by_place, ac / settings.fine.factors
    return Attempt(code, decoded, bits, torch.cat(parts, 3).square().sum((1, 2, 3)))


def pull(plan: Plan, code: Code) -> Tensor:
    """(batch,): the term that trains the hypernetwork; its value means nothing.

    Added to the loss, its gradient moves each target to where a Newton step on the loss would put it,
    and each rate slope to the loss's slope in that magnitude.
    """
    coarse, fine = (
        (
            TRADE_OFF * (targets.values - latents.detach()).square()
            + targets.rate_slopes.square() / 2
        ).sum((1, 2, 3))
        for targets, latents in ((plan.coarse, code.coarse), (plan.fine, code.fine))
    )
    return coarse + fine
