"""What a training is told."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import torch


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
