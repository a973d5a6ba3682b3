"""Training the codec for all rates at once."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from collage.codec import colour
from collage.codec.container import Turn
from collage.codec.model import Code, CodecModel, Plan, step_size
from collage.codec.quantiser import TRADE_OFF, Quantiser
from collage.training import Run, Schedule, Share, train

UNROLLED_STEPS = 3


class Attempt(NamedTuple):
    """A plan, quantised and decoded. bits and error (squared, in steps) are (batch,), and differentiable."""

    quantisers: tuple[Quantiser, Quantiser]
    code: Code
    bits: Tensor
    error: Tensor


def attempt(model: CodecModel, plan: Plan, planes: Tensor, notch: Tensor, trade_off: float = TRADE_OFF) -> Attempt:
    quantisers = model.quantisers(plan, trade_off)
    code = model.unfold(plan.base, notch, *quantisers)
    picture = model.weave(code, notch).picture(steps=UNROLLED_STEPS)[..., : planes.shape[2], : planes.shape[3]]
    bits = torch.stack([part.view(len(planes), -1).sum(1) for level in quantisers for part in level.bits]).sum(0)
    return Attempt(quantisers, code, bits, (picture - planes).square().sum((1, 2, 3)) / step_size(notch) ** 2)


def pull(plan: Plan, code: Code) -> Tensor:
    """(batch,): the term that trains the hypernetwork; its value means nothing.

    Added to the loss, its gradient moves each target to where a Newton step on the loss would put it,
    and each toll to the loss's slope in that magnitude.
    """
    coarse, fine = (
        (TRADE_OFF * (wish.targets - weights.detach()).square() + wish.tolls.square() / 2).sum((1, 2, 3))
        for wish, weights in ((plan.coarse, code.coarse), (plan.fine, code.fine))
    )
    return coarse + fine


def draw_crop(scenes: Sequence[Tensor], turns: Sequence[Turn], side: int) -> Tensor:
    """Colour planes (1, 3, side, side) of a random crop, turned and mirrored, and now and then reduced or grey."""
    which = int(torch.randint(len(scenes), ()))
    scene, (shrink, grey, gain) = scenes[which], torch.rand(3).tolist()
    # Reduced crops are sharper than aerial scenes, as ordinary photos are.
    span = min(round(side * max(1.0, 4 * shrink - 2)), *scene.shape[1:])
    top, left = (int(torch.randint(length - span + 1, ())) for length in scene.shape[1:])
    pixels = scene[None, :, top : top + span, left : left + span] / 255
    if span != side:
        pixels = F.interpolate(pixels, (side, side), mode="bicubic", antialias=True)
    pixels = pixels.rot90(int(torch.randint(4, ())), (2, 3))
    planes = colour.to_planes((pixels.flip(3) if torch.rand(()) < 0.5 else pixels).contiguous(), turns[which])
    signs = torch.randint(2, (2,)) * 2.0 - 1
    return planes * torch.cat([torch.ones(1), signs * (grey > 0.04) * (0.7 + 0.9 * gain**2)]).view(3, 1, 1)


def train_codec(model: CodecModel, scenes: Sequence[Tensor], side: int, schedule: Schedule, run: Run) -> float:
    """Train on crops of `side` px from uint8 scenes (3, height, width). Returns the seconds spent."""
    turns = [colour.best_turn(scene / 255, stride=3) for scene in scenes]

    def objective(step: int, share: Share) -> dict[str, Tensor]:
        count = share.count
        planes = share(torch.cat([draw_crop(scenes, turns, side) for _ in range(count)])).to(run.device)
        # Every batch spans the rates, with most of its crops near the usual ones.
        spread = 2 * (torch.arange(count) + torch.rand(count)) / count - 1
        notch = share(2000 + 900 * spread + 800 * spread**5).round().to(run.device)
        plan = model.plan(planes, notch)
        _, code, bits, error = attempt(model, plan, planes, notch)
        # A per cent of the file should count alike at every rate, and fine steps make long files.
        weight = (step_size(notch) / 0.1).clamp_max(3) ** 0.8 / side**2
        total = ((bits + TRADE_OFF * error) * weight).mean()
        pulled = (pull(plan, code) * weight).mean()
        psnr = -10 * torch.log10(error * step_size(notch) ** 2 / (3 * side**2) + 1e-8)
        return {"loss": total + (pulled - pulled.detach()), "bpp": bits.mean() / side**2, "psnr": psnr.mean()}

    seconds = train(model, objective, schedule, run, bfloat16=())
    model.tables.freeze()
    return seconds
