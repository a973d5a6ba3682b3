"""The loop itself."""

import time
from collections.abc import Callable, Collection, Mapping

import torch
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel
from tqdm import tqdm

from collage.training.monitor import Monitor
from collage.training.parallel import Share, has_bfloat16, minding_peers, processes, rank
from collage.training.settings import Run, Schedule
from collage.training.state import State

STEPS_BETWEEN_WAITS = 50  # for a GPU, to read its losses
CHECKPOINT_SECONDS = (
    1.0,
    60.0,
)  # the least and the most between two; in between, a tenth of the time so far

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
        return {
            name: share.weight * (value if name == "loss" else value.detach())
            for name, value in scalars.items()
        }


@torch.enable_grad()
@minding_peers()
def train(
    model: nn.Module,
    objective: Objective,
    schedule: Schedule,
    run: Run,
    *,
    bfloat16: Collection[str] = ("cuda",),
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
    monitor, interval = Monitor(state, run), 1 if run.device.type == "cpu" else STEPS_BETWEEN_WAITS
    began, due = time.perf_counter() - state.seconds, state.seconds + CHECKPOINT_SECONDS[0]
    steps = range(state.step, schedule.steps)
    with tqdm(
        steps,
        run.name,
        schedule.steps,
        initial=state.step,
        mininterval=2,
        delay=1,
        disable=not first,
    ) as bar:
        for step in bar:
            torch.manual_seed(hash((run.seed, 0, step)) % 2**32)
            with torch.autocast(run.device.type, torch.bfloat16, enabled=half):
                scalars = forward(step, share)
            monitor.add(scalars, state.descend(scalars["loss"], step))
            last = state.step == schedule.steps
            if state.step % interval and not last:
                continue
            if means := monitor.read():
                bar.set_postfix(means, refresh=False)
            state.seconds = time.perf_counter() - began
            if (
                run.checkpoint
                and first
                and (last or (state.seconds >= due and not monitor.bad_steps))
            ):
                state.save(run.checkpoint)
                cost, (least, most) = (
                    time.perf_counter() - began - state.seconds,
                    CHECKPOINT_SECONDS,
                )
                due = state.seconds + min(max(state.seconds / 10, least, 100 * cost), most)
    state.finish()
    return state.seconds
