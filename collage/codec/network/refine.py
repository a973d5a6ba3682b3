"""The higher efforts: improving one section's code by gradient descent.

The latent refiner can only guess what each symbol will cost the later passes and the post-filter.
Refinement follows the true gradient of the rate-distortion loss through both.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from threading import Event

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch import Tensor

from collage.codec.model.model_file import ModelFile
from collage.codec.model.rounding import TRADE_OFF
from collage.codec.model.steps import Steps
from collage.codec.network.loss import round_trip
from collage.codec.network.model import Code, CodecModel, Plan
from collage.codec.network.quantiser import Targets
from collage.codec.network.saving import load

# Each round goes this fraction of a Newton step: _FIRST_STEP / (1 + _STEP_DECAY · round).
_FIRST_STEP = 0.45
_STEP_DECAY = 0.2

# For keeping a code's size:
_SIZE_TOLERANCE = 0.01
_CORRECTION_POWER = 4  # the trade-off is multiplied by (first size / current size) to this power
_FIRST_CORRECTION = 0.97  # the factor before there is any change of size to go by

ArrayPair = tuple[np.ndarray, np.ndarray]


def refine(
    file: ModelFile,
    plan: tuple[np.ndarray, ArrayPair, ArrayPair],
    planes: np.ndarray,
    steps: Steps,
    rounds: int,
    keep_size: bool,
    tick: Callable[[], object],
) -> ArrayPair:
    """Search for a better code than the plan's own. This takes one core.

    Args:
        file: The model.
        plan: The runtime's `Plan` for the section.
        planes: The section, of shape (3, height, width) in steps, without padding.
        steps: The quantiser's steps.
        rounds: How many further codes to try.
        keep_size: Accept only codes of about as many bits as the plan's own.
        tick: Called after each code that was tried, which is `rounds` + 1 times.

    Returns:
        The coarse and the fine latents of the best code, each (row, column, coefficient).
    """
    caller_has_left = Event()

    def tick_and_continue() -> bool:
        tick()
        return not caller_has_left.is_set()

    def run_on_one_core() -> ArrayPair:
        # A thread's first call to torch sets its thread count, which would undo the limit below.
        torch.get_num_threads()
        with threadpool_limits(1, "openmp"):
            base, coarse, fine = plan
            start = Plan(_batch(base), Targets(*map(_batch, coarse)), Targets(*map(_batch, fine)))
            model = _network(file)
            original = _batch(planes)
            code = _descend(model, start, original, steps, rounds, keep_size, tick_and_continue)
            return code.coarse[0].numpy(), code.fine[0].numpy()

    # A new thread does not inherit the caller's `no_grad` or autocast. It also gets its own OpenMP
    # pool, whereas the caller's pool is unusable after a fork.
    with ThreadPoolExecutor(1) as thread:
        try:
            return thread.submit(run_on_one_core).result()
        finally:
            caller_has_left.set()


@lru_cache(maxsize=2)
def _network(file: ModelFile) -> CodecModel:
    model, _ = load(file)
    return model


def _batch(array: np.ndarray) -> Tensor:
    return torch.tensor(array[None], dtype=torch.float32)


def _descend(
    model: CodecModel,
    plan: Plan,
    planes: Tensor,
    steps: Steps,
    rounds: int,
    keep_size: bool,
    should_continue: Callable[[], bool],
) -> Code:
    """Quantise the plan, move its targets down the gradient, and repeat. Returns the best code."""
    settings = model.settings([steps])
    trade_off = TRADE_OFF
    for number in range(rounds + 1):
        plan = Plan(plan.base, _with_gradients(plan.coarse), _with_gradients(plan.fine))
        result = round_trip(model, plan, planes, settings, steps.is_flat, trade_off)
        code = Code(*(part.detach() for part in result.code))
        loss = result.loss.sum()
        bits = result.bits.item() + 1  # never zero, so that it can be divided by

        if number == 0:
            first_bits = bits
            best_code = code
            best_loss = loss.item()
        size_is_allowed = not keep_size or abs(bits / first_bits - 1) < _SIZE_TOLERANCE
        if size_is_allowed and loss.item() < best_loss:
            best_code = code
            best_loss = loss.item()
        if not should_continue() or number == rounds:
            break

        loss.backward()
        fraction = _FIRST_STEP / (1 + _STEP_DECAY * number)
        coarse = _newton_step(plan.coarse, code.coarse, fraction)
        fine = _newton_step(plan.fine, code.fine, fraction)
        plan = Plan(plan.base, coarse, fine)
        if keep_size:
            trade_off = _corrected_trade_off(trade_off, number, first_bits / bits)
    return best_code


def _corrected_trade_off(trade_off: float, round_number: int, size_ratio: float) -> float:
    """Return the trade-off that moves the next code towards the size of the first one.

    A lower trade-off gives a smaller code. `size_ratio` is the first size over the current one.
    """
    if round_number == 0:
        correction = _FIRST_CORRECTION
    else:
        correction = size_ratio**_CORRECTION_POWER
    return min(max(trade_off * correction, TRADE_OFF / 2), 2 * TRADE_OFF)


def _with_gradients(targets: Targets) -> Targets:
    return Targets(*(part.detach().requires_grad_() for part in targets))


def _newton_step(targets: Targets, latents: Tensor, fraction: float) -> Targets:
    """Move the targets by `fraction` of a Newton step, using the gradients from `Quantiser`."""
    values, rate_slopes = targets
    assert values.grad is not None and rate_slopes.grad is not None
    # The patches are nearly orthonormal, so the loss's curvature in each latent is known.
    curvature = 2 * TRADE_OFF
    best_values = latents - values.grad / curvature
    true_slopes = -rate_slopes.grad
    return Targets(values.lerp(best_values, fraction), rate_slopes.lerp(true_slopes, fraction))
