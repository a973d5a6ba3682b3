"""The one training loop."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import safetensors.torch
import torch
import torch.distributed as distributed
from safetensors import SafetensorError
from torch import Tensor, nn
from tqdm import tqdm

from collage.errors import CollageError
from collage.files import read_bytes, write_bytes
from collage.muon import Muon

CHECKPOINT_SECONDS = 60.0
CURVE_POINTS = 100
MAX_SKIPS_IN_A_ROW = 50

# From the step's number to scalars; the one named "loss" is minimised. It draws its own batch with torch's generator.
Objective = Callable[[int], Mapping[str, Tensor]]


@dataclass(frozen=True)
class Schedule:
    """How to optimise. The rate rises over the share `warmup` of the steps and falls to 0 over the last `decay`."""

    steps: int
    batch_size: int
    learning_rate: float
    optimizer: Literal["adamw", "muon"] = "adamw"
    betas: tuple[float, float] = (0.9, 0.99)
    weight_decay: float = 0.0
    warmup: float = 0.02
    decay: float = 0.5
    clip: float = 1.0
    ema: float = 0.0

    def rate(self, step: int) -> float:
        rising = (step + 1) / max(self.warmup * self.steps, 1)
        falling = (self.steps - step) / max(self.decay * self.steps, 1)
        return self.learning_rate * min(1, rising, falling)


@dataclass(frozen=True)
class Run:
    """Where a training happens and whom it tells. It resumes from `checkpoint` if that file exists."""

    name: str = "training"
    seed: int = 0
    device: torch.device = field(default_factory=lambda: torch.device("cpu"))
    checkpoint: Path | None = None
    report: Callable[[int, dict[str, float]], None] | None = None


def pick_device(name: str = "auto") -> torch.device:
    available = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
    if name == "auto":
        return torch.device(next(kind for kind, present in available.items() if present))
    if not available.get(name.split(":")[0]):
        raise CollageError(f"device: {name} is not available on this machine")
    return torch.device(name)


@torch.enable_grad()
def train(
    model: nn.Module, objective: Objective, schedule: Schedule, run: Run, *, mixed_precision: bool = True
) -> float:
    """Train `model` in place, leave it on the run's device in evaluation mode, and return the seconds spent.

    Each step seeds torch anew, so a resumed run ends with the weights of an unbroken one. Inside a
    `torch.distributed` group every process draws its own batches and the gradients are averaged.
    """
    model.to(run.device).train()
    rank = distributed.get_rank() if distributed.is_initialized() else 0
    state = _State(model, schedule)
    if run.checkpoint and run.checkpoint.exists():
        state.load(run.checkpoint)
    # bfloat16 pays on GPUs that have it; elsewhere it is emulated, and slower than float32.
    half = mixed_precision and run.device.type == "cuda" and torch.cuda.is_bf16_supported(including_emulation=False)
    recent: dict[str, list[Tensor]] = defaultdict(list)
    saved = time.perf_counter()
    began, skips = saved - state.seconds, 0
    with tqdm(
        desc=run.name, total=schedule.steps, initial=state.step, mininterval=2, delay=1, disable=rank > 0
    ) as progress:
        for step in range(state.step, schedule.steps):
            torch.manual_seed(hash((run.seed, rank, step)) % 2**32)
            with torch.autocast(run.device.type, torch.bfloat16, enabled=half):
                scalars = objective(step)
            skips = 0 if state.descend(scalars["loss"], step) else skips + 1
            if skips >= min(MAX_SKIPS_IN_A_ROW, schedule.steps):
                raise CollageError(f"{run.name} diverged at step {step}: lower its learning_rate")
            for name, value in scalars.items() if not skips else ():
                recent[name].append(value.detach().float())
            progress.update()
            if recent and (state.step % math.ceil(schedule.steps / CURVE_POINTS) == 0 or state.step == schedule.steps):
                means = {name: float(torch.stack(values).mean()) for name, values in recent.items()}
                recent.clear()
                progress.set_postfix(means, refresh=False)
                if run.report and rank == 0:
                    run.report(state.step, means)
            state.seconds = time.perf_counter() - began
            if run.checkpoint and rank == 0 and time.perf_counter() - saved > CHECKPOINT_SECONDS:
                state.save(run.checkpoint)
                saved = time.perf_counter()
    state.finish()
    return state.seconds


class _State:
    """All that a checkpoint holds: weights, their running average, optimisers, and the progress."""

    def __init__(self, model: nn.Module, schedule: Schedule) -> None:
        self.model, self.schedule, self.step, self.seconds = model, schedule, 0, 0.0
        self.weights = [weight for weight in model.parameters() if weight.requires_grad]
        self.average = [weight.detach().clone() for weight in self.weights] if schedule.ema else []
        layers = [layer for layer in model.modules() if isinstance(layer, nn.Linear | nn.Conv2d)]
        matrices = {id(layer.weight): layer.weight for layer in layers} if schedule.optimizer == "muon" else {}
        rest = [weight for weight in self.weights if id(weight) not in matrices]
        rate, decay = schedule.learning_rate, schedule.weight_decay
        self.optimizers: list[torch.optim.Optimizer] = [
            torch.optim.AdamW(rest, rate, schedule.betas, weight_decay=0 if matrices else decay, fused=True)
        ]
        if matrices:
            self.optimizers.append(Muon(matrices.values(), rate, decay))

    def descend(self, loss: Tensor, step: int) -> bool:
        """Take one step, unless the gradient is not finite."""
        self.model.zero_grad()
        loss.backward()
        self.step = step + 1
        if distributed.is_initialized():
            for grad in (weight.grad for weight in self.weights if weight.grad is not None):
                distributed.all_reduce(grad.div_(distributed.get_world_size()))
        if not nn.utils.clip_grad_norm_(self.weights, self.schedule.clip).isfinite():
            return False
        for optimizer in self.optimizers:
            optimizer.param_groups[0]["lr"] = self.schedule.rate(step)
            optimizer.step()
        # The average forgets its random start quickly, whatever its decay.
        keep = min(self.schedule.ema, step / (step + 9))
        for average, weight in zip(self.average, self.weights, strict=False):
            average.lerp_(weight.detach(), 1 - keep)
        return True

    def finish(self) -> None:
        for average, weight in zip(self.average, self.weights, strict=False):
            weight.detach().copy_(average)
        self.model.eval().zero_grad()

    def save(self, path: Path) -> None:
        tensors = {"progress": torch.tensor([self.step, self.seconds], dtype=torch.float64)}
        tensors |= {f"model/{name}": value for name, value in self.model.state_dict().items()}
        tensors |= {f"average/{index}": value for index, value in enumerate(self.average)}
        for which, optimizer in enumerate(self.optimizers):
            for index, entries in optimizer.state_dict()["state"].items():
                tensors |= {f"optimizer/{which}/{index}/{name}": value for name, value in entries.items()}
        write_bytes(path, safetensors.torch.save({name: value.cpu().contiguous() for name, value in tensors.items()}))

    def load(self, path: Path) -> None:
        try:
            tensors = safetensors.torch.load(read_bytes(path))
            self.model.load_state_dict({name: tensors[f"model/{name}"] for name in self.model.state_dict()})
        except (SafetensorError, KeyError, RuntimeError) as error:
            raise CollageError(f"the checkpoint {path} is damaged or foreign: delete it to start anew") from error
        self.step, self.seconds = int(tensors["progress"][0]), float(tensors["progress"][1])
        for index, average in enumerate(self.average):
            average.copy_(tensors[f"average/{index}"])
        for which, optimizer in enumerate(self.optimizers):
            weights = optimizer.param_groups[0]["params"]
            entries: dict[int, dict[str, Tensor]] = defaultdict(dict)
            for key, value in tensors.items():
                if key.startswith(f"optimizer/{which}/"):
                    number, name = key.split("/")[2:]
                    # Fused optimisers need their state in the weight's own memory layout.
                    entries[int(number)][name] = (
                        torch.empty_like(weights[int(number)]).copy_(value) if value.ndim else value
                    )
            optimizer.load_state_dict({**optimizer.state_dict(), "state": entries})
