"""Higher efforts: improve one section's code with the gradient that the hypernetwork can only guess."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from threading import Event

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from collage.codec.model.model_file import ModelFile
from collage.codec.model.rounding import TRADE_OFF
from collage.codec.model.steps import Steps
from collage.codec.network.loss import attempt
from collage.codec.network.model import CodecModel, Plan
from collage.codec.network.quantiser import Targets
from collage.codec.network.saving import load

SIZE_TOLERANCE = 0.01

Arrays = tuple[np.ndarray, np.ndarray]


@lru_cache(maxsize=2)
def _network(file: ModelFile) -> CodecModel:
    return load(file)[0]


def refine(
    file: ModelFile,
    plan: tuple[np.ndarray, Arrays, Arrays],
    planes: np.ndarray,
    steps: Steps,
    rounds: int,
    keep_size: bool,
    tick: Callable[[], object],
) -> Arrays:
    """The coarse and fine latents of the best among the plan's own code and `rounds` more.

    All arrays are as in `Plan`, without the batch. planes: (3, height, width) in steps, without padding.
    """
    abandoned = Event()

    def go_on() -> bool:
        tick()
        return not abandoned.is_set()

    def alone() -> Arrays:
        torch.get_num_threads()  # a thread's first call sets its count, and must not come after the limit
        with threadpool_limits(1, "openmp"):
            base, *levels = plan
            coarse, fine = (Targets(*map(_batch, level)) for level in levels)
            start = Plan(_batch(base), coarse, fine)
            return _descend(_network(file), start, _batch(planes), steps, rounds, keep_size, go_on)

    # A new thread has none of the caller's torch modes, nor a pool of OpenMP threads that a fork has killed.
    with ThreadPoolExecutor(1) as thread:
        try:
            return thread.submit(alone).result()
        finally:
            abandoned.set()


def _batch(array: np.ndarray) -> torch.Tensor:
    return torch.tensor(array[None], dtype=torch.float32)


def _descend(
    model: CodecModel,
    plan: Plan,
    planes: torch.Tensor,
    steps: Steps,
    rounds: int,
    keep_size: bool,
    go_on: Callable[[], bool],
) -> Arrays:
    """The patches are nearly orthonormal, so the loss's curvature in each latent is known.

    Each round moves the targets part of the way to their Newton step and quantises anew. With `keep_size`,
    the price of error is steered to hold the first code's size.
    """
    settings, trade_off, first_bits, least = model.settings([steps]), TRADE_OFF, 0.0, 0.0
    for number in range(rounds + 1):
        levels = [
            Targets(*(part.detach().requires_grad_() for part in level))
            for level in (plan.coarse, plan.fine)
        ]
        tried = attempt(model, Plan(plan.base, *levels), planes, settings, steps.is_flat, trade_off)
        loss, bits = (tried.bits + TRADE_OFF * tried.error).sum(), tried.bits.item() + 1
        first_bits, latents = (
            first_bits or bits,
            (tried.code.coarse.detach(), tried.code.fine.detach()),
        )
        if not number or (
            loss.item() < least and (not keep_size or abs(bits / first_bits - 1) < SIZE_TOLERANCE)
        ):
            least, best = loss.item(), (latents[0][0].numpy(), latents[1][0].numpy())
        if not go_on() or number == rounds:
            break
        slopes = torch.autograd.grad(loss, [part for level in levels for part in level])
        share = 0.45 / (1 + 0.2 * number)
        coarse, fine = (
            Targets(
                level.values.lerp(now - slope / (2 * TRADE_OFF), share),
                level.rate_slopes.lerp(-rate, share),
            )
            for level, now, slope, rate in zip(
                levels, latents, slopes[::2], slopes[1::2], strict=True
            )
        )
        plan = Plan(plan.base, coarse, fine)
        if keep_size:
            wanted = trade_off * (first_bits / bits) ** 4 * (1 if number else 0.97)
            trade_off = min(max(wanted, TRADE_OFF / 2), 2 * TRADE_OFF)
    return best
