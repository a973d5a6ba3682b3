"""The loop itself."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping

import torch
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel
from tqdm import tqdm

from collage.errors import CollageError
from collage.training.parallel import Share, has_bfloat16, mean_of_all, minding_peers, processes, rank
from collage.training.settings import Run, Schedule
from collage.training.state import State

CURVE_POINTS = 100
MAX_BAD_STEPS = 50  # in a row
MAX_GROWTH = 1000  # of the loss, over the first step's
CHECKPOINT_SECONDS = 1.0, 60.0  # the least and the most between two; in between, a tenth of the time so far

# From the step's number to scalars, each a mean over this process's rows; the one named "loss" is minimised.
# It draws the whole batch with torch's generator, and keeps its share.
Objective = Callable[[int, Share], Mapping[str, Tensor]]


class _Step(nn.Module):
    """DistributedDataParallel watches one call of `forward`, and objectives use their model in many ways."""

    def __init__(self, model: nn.Module, objective: Objective) -> None:
        super().__init__()
        self.model, self.objective = model, objective

    def forward(self, step: int, share: Share) -> dict[str, Tensor]:
        scalars = self.objective(step, share)
        return {name: share.weight * (value if name == "loss" else value.detach()) for name, value in scalars.items()}


@torch.enable_grad()
@minding_peers()
def train(
    model: nn.Module, objective: Objective, schedule: Schedule, run: Run, *, bfloat16: Collection[str] = ("cuda",)
) -> float:
    """Train `model` in place, leave it on the run's device in evaluation mode, and return the seconds spent.

    Each step seeds torch anew, so a resumed run ends with the weights of an unbroken one. Inside a
    `torch.distributed` group the processes share each batch, and only the first reports and saves.
    bfloat16: the kinds of device on which to use it, provided that they have it in hardware.
    """
    model.to(run.device).train()
    half = run.device.type in bfloat16 and has_bfloat16(run.device)
    state, share, first = State(model, schedule, run, half), Share(schedule.batch_size), rank() == 0
    forward: nn.Module = _Step(model, objective)
    if processes() > 1:
        # A static graph may leave weights unused, as some settings do.
        forward = DistributedDataParallel(forward, static_graph=True)
    recent: dict[str, list[float]] = defaultdict(list)
    began, due, bad = time.perf_counter() - state.seconds, state.seconds + CHECKPOINT_SECONDS[0], 0
    steps = range(state.step, schedule.steps)
    with tqdm(steps, run.name, schedule.steps, initial=state.step, mininterval=2, delay=1, disable=not first) as bar:
        for step in bar:
            torch.manual_seed(hash((run.seed, 0, step)) % 2**32)
            with torch.autocast(run.device.type, torch.bfloat16, enabled=half):
                scalars = forward(step, share)
            taken = state.descend(scalars["loss"], step)
            values = mean_of_all(torch.stack([value.detach().float() for value in scalars.values()])).tolist()
            loss, last = values[list(scalars).index("loss")], state.step == schedule.steps
            state.first_loss = state.first_loss or (abs(loss) if taken else 0.0)
            bad = 0 if taken and loss <= MAX_GROWTH * state.first_loss else bad + 1
            # One bad batch may come last by chance.
            if bad >= MAX_BAD_STEPS or (last and bad >= min(2, schedule.steps / 2)) or not state.is_finite():
                raise CollageError(
                    f"{run.name} diverged at step {step + 1}, with a loss of {loss:.3g}: lower its learning_rate"
                )
            for name, value in zip(scalars, values, strict=True) if taken else ():
                recent[name].append(value)
            if recent and first and (last or state.step % math.ceil(schedule.steps / CURVE_POINTS) == 0):
                means = {name: sum(history) / len(history) for name, history in recent.items()}
                bar.set_postfix(means, refresh=False)
                if run.report:
                    run.report(state.step, means)
                recent.clear()
            state.seconds = time.perf_counter() - began
            if run.checkpoint and first and (last or (state.seconds >= due and not bad)):
                state.save(run.checkpoint)
                cost, (least, most) = time.perf_counter() - began - state.seconds, CHECKPOINT_SECONDS
                due = state.seconds + min(max(state.seconds / 10, least, 100 * cost), most)
    state.finish()
    return state.seconds
