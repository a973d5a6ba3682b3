"""The rate-distortion loss, which training and refinement share."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from collage.codec.model.layout import COARSE, FINE
from collage.codec.model.rounding import TRADE_OFF
from collage.codec.network.model import Code, CodecModel, Plan, Settings
from collage.codec.network.precision import full_precision
from collage.codec.network.quantiser import Quantiser, Targets


class RoundTrip(NamedTuple):
    """A plan after quantisation and decoding. All of it is differentiable.

    Attributes:
        code: What a decoder would read.
        decoded: The planes that it would make of that, with their padding.
        bits: Shape (batch,), the cost of the coarse and the fine symbols.
        error: Shape (batch,), the sum of the squared errors in steps.
    """

    code: Code
    decoded: Tensor
    bits: Tensor
    error: Tensor

    @property
    def loss(self) -> Tensor:
        """Rate plus distortion in bits, of shape (batch,)."""
        return self.bits + TRADE_OFF * self.error


def round_trip(
    model: CodecModel,
    plan: Plan,
    planes: Tensor,
    settings: Settings,
    flat: bool,
    trade_off: float = TRADE_OFF,
) -> RoundTrip:
    """Quantise a plan, decode it, and measure the result.

    Args:
        model: The codec.
        plan: What to quantise.
        planes: The original (batch, 3, height, width) in steps, with or without its padding.
        settings: From `model.settings`.
        flat: Whether all coefficients have the same step.
        trade_off: The bits that the quantiser spends to save a squared error of one step.
    """
    coarse = Quantiser(plan.coarse, COARSE, model.tables, trade_off)
    fine = Quantiser(plan.fine, FINE, model.tables, trade_off)
    code = model.code(plan.base, settings, coarse, fine)
    decoded = model.synthesise(code, settings)

    batch, _, height, width = planes.shape
    bits_by_pass = [cell_bits.view(batch, -1).sum(1) for cell_bits in coarse.bits + fine.bits]
    bits = torch.stack(bits_by_pass).sum(0)

    errors = decoded[..., :height, :width] - planes
    if not flat:
        padding = (0, decoded.shape[3] - width, 0, decoded.shape[2] - height)
        errors = _in_own_steps(model, F.pad(errors, padding), settings)
    return RoundTrip(code, decoded, bits, errors.square().sum((1, 2, 3)))


def _in_own_steps(model: CodecModel, errors: Tensor, settings: Settings) -> Tensor:
    """Transform planes of errors, so that each frequency can count in units of its own step."""
    with full_precision(errors):
        dc, ac = model.fine.transform.analyse(errors, settings.fine.patches.analysis.detach())
    dc = dc.permute(0, 2, 3, 1) / settings.fine.cell_factors
    ac = ac / settings.fine.factors
    return torch.cat([dc, ac], 3)


def target_loss(plan: Plan, code: Code) -> Tensor:
    """The term that trains the latent refiners, of shape (batch,). Only its gradient is used.

    `Quantiser` passes the loss's gradients on to the targets. With this term added, the total is
    zero where each value is one Newton step from its latent, and each rate slope equals the loss's
    derivative with respect to that symbol's companded magnitude.
    """
    return _level_target_loss(plan.coarse, code.coarse) + _level_target_loss(plan.fine, code.fine)


def _level_target_loss(targets: Targets, latents: Tensor) -> Tensor:
    value_terms = TRADE_OFF * (targets.values - latents.detach()).square()
    slope_terms = targets.rate_slopes.square() / 2
    return (value_terms + slope_terms).sum((1, 2, 3))
