"""The training loop."""

import time
from collections.abc import Callable, Collection, Mapping

import torch
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel
from tqdm import tqdm

from collage.support.devices import own_random_numbers
from collage.training.checkpoint import Checkpointer
from collage.training.monitor import Monitor
from collage.training.parallel import Share, processes, rank, short_backend_errors
from collage.training.settings import Run, Schedule
from collage.training.state import State

# Reading a loss makes the CPU wait for the GPU, so a GPU's losses are read in batches.
GPU_STEPS_BETWEEN_READS = 50

Objective = Callable[[int, Share], Mapping[str, Tensor]]


@torch.enable_grad()
@short_backend_errors()
def train(
    model: nn.Module,
    objective: Objective,
    schedule: Schedule,
    run: Run,
    *,
    bfloat16: Collection[str] = ("cuda",),
) -> float:
    """Train a model in place, and leave it on the run's device in evaluation mode.

    Each step reseeds torch, so a resumed run ends with the same weights as an uninterrupted one.
    Inside a `torch.distributed` group the processes share each batch, and only the first process
    reports curves and saves checkpoints.

    Args:
        model: The model whose parameters are optimised.
        objective: Called as `objective(step, share)`. It draws the whole batch with torch's
            generator and keeps this process's rows, `share(batch)`. It returns named scalars,
            each a mean over those rows. The one named "loss" is minimised, and all are reported.
        schedule: The optimiser's settings.
        run: The seed, device, checkpoint file and reporting function.
        bfloat16: The device types on which to use bfloat16, if they support it in hardware.

    Returns:
        The seconds spent on training, including those before an interruption.

    Raises:
        CollageError: If the run diverges, the checkpoint is damaged, or another process fails.
    """
    model.to(run.device).train()
    use_bfloat16 = run.device.type in bfloat16 and _may_use_bfloat16(run)
    state = State(model, schedule, use_bfloat16)
    checkpointer = Checkpointer(state, run)
    checkpointer.resume()
    monitor = Monitor(state, run)
    share = Share(schedule.batch_size)

    forward: nn.Module = _ObjectiveModule(model, objective)
    if processes() > 1:
        # `static_graph` allows parameters that get no gradient, which some models have.
        forward = DistributedDataParallel(forward, static_graph=True)

    steps_between_reads = 1 if run.device.type == "cpu" else GPU_STEPS_BETWEEN_READS
    start_time = time.perf_counter() - state.seconds
    with _progress_bar(run.name, state.step, schedule.steps) as steps:
        for step in steps:
            torch.manual_seed(_step_seed(run.seed, step))
            with torch.autocast(run.device.type, torch.bfloat16, enabled=use_bfloat16):
                scalars = forward(step, share)
            applied = state.optimise(scalars["loss"], step)
            monitor.add(scalars, applied)

            is_last = state.step == schedule.steps
            is_validation_due = _is_validation_due(run, state.step, schedule.steps)
            is_read_due = state.step % steps_between_reads == 0
            if not (is_last or is_validation_due or is_read_due):
                continue

            means = monitor.read()
            if means:
                steps.set_postfix(means, refresh=False)
            state.seconds = time.perf_counter() - start_time
            if is_validation_due:
                # Moving the start keeps the validation out of the training time.
                start_time += _validate(model, run, state.step)

            # A run that may be diverging must not overwrite its last good checkpoint.
            is_healthy = monitor.bad_steps == 0
            if is_last or (checkpointer.is_due() and is_healthy):
                checkpointer.save()
    state.finish()
    return state.seconds


class _ObjectiveModule(nn.Module):
    """Runs an objective as a single call of `forward`.

    DistributedDataParallel watches one such call in each step, whereas an objective may use its
    model in any way.
    """

    def __init__(self, model: nn.Module, objective: Objective) -> None:
        super().__init__()
        self.model = model
        self.objective = objective

    def forward(self, step: int, share: Share) -> dict[str, Tensor]:
        weighted = {}
        for name, value in self.objective(step, share).items():
            if name != "loss":
                value = value.detach()
            weighted[name] = share.weight * value
        return weighted


def _step_seed(run_seed: int, step: int) -> int:
    """Return the seed of one step. A tuple of integers has the same hash in every process."""
    # The 0 has no meaning, but removing it would change every seed, and so every trained model.
    return hash((run_seed, 0, step)) % 2**32


def _is_validation_due(run: Run, done: int, total: int) -> bool:
    """Return whether to validate after `done` steps: at even intervals, and after the last."""
    if run.validate is None:
        return False
    due_before = (done - 1) * run.validations // total
    due_by_now = done * run.validations // total
    return due_by_now > due_before


def _validate(model: nn.Module, run: Run, done: int) -> float:
    """Call `run.validate` in the first process, and return the seconds that it took."""
    start_time = time.perf_counter()
    if run.validate and rank() == 0:
        modes = [(module, module.training) for module in model.modules()]
        with torch.no_grad(), own_random_numbers(run.device):
            run.validate(done, model.eval())
        for module, was_training in modes:
            module.training = was_training
    return time.perf_counter() - start_time


def _may_use_bfloat16(run: Run) -> bool:
    """Return whether the run and its hardware allow bfloat16.

    `run.precision` applies only to GPUs. A CPU uses bfloat16 only where the caller of `train` asks
    for it, so it needs no second switch.
    """
    is_gpu = run.device.type != "cpu"
    if is_gpu and run.precision == "float32":
        return False
    return _has_native_bfloat16(run.device)


def _has_native_bfloat16(device: torch.device) -> bool:
    """Whether the hardware has bfloat16. Where it is emulated, it is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    if device.type == "cpu":
        # This function is private to torch, so it may be missing.
        is_supported = getattr(torch.cpu, "_is_avx512_bf16_supported", None)
        return is_supported is not None and is_supported()
    return False


def _progress_bar(name: str, done: int, total: int) -> "tqdm[int]":
    """The remaining steps. Only the first process shows the bar."""
    return tqdm(
        range(done, total),
        desc=name,
        total=total,
        initial=done,
        mininterval=2,
        delay=1,
        disable=rank() != 0,
    )
