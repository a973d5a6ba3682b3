"""The settings of a training run."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import torch
from torch import nn


@dataclass(frozen=True)
class Schedule:
    """How to optimise. The learning rate rises linearly, stays level, then falls linearly to 0.

    Attributes:
        steps: The number of optimisation steps.
        batch_size: The number of examples in a step, over all processes together.
        learning_rate: The peak learning rate.
        optimizer: "adamw" for all parameters, or "muon" for the weights of `Linear` and
            `Conv2d` layers, with AdamW for the other parameters.
        betas: AdamW's betas.
        weight_decay: Decoupled weight decay. With "muon", only Muon's weights decay.
        warmup: The fraction of the steps over which the rate rises at the start.
        decay: The fraction of the steps over which the rate falls at the end.
        clip: The largest norm that the gradient may have.
        ema: The decay of an exponential moving average of the weights, which replaces them when
            training ends. 0 turns the average off.
        compile: Whether to compute the loss with `torch.compile`. Only the trainers that gain from
            it read this: `train_compressor`, `train_vae` and `Coin`.
    """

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
    compile: bool = False

    def rate(self, step: int) -> float:
        """Return the learning rate of a step. Steps count from 0."""
        rising = (step + 1) / max(self.warmup * self.steps, 1)
        falling = (self.steps - step) / max(self.decay * self.steps, 1)
        return self.learning_rate * min(1, rising, falling)


@dataclass(frozen=True)
class Run:
    """Where a training runs, and where its progress goes.

    Attributes:
        name: Shown in the progress bar and in error messages.
        seed: Seeds the random numbers of every step.
        device: The device to train on.
        checkpoint: The file to save progress to. If it exists, training resumes from it.
        report: Called for each point of the training curves, with the number of steps done and
            the mean of each of the objective's scalars since the previous point.
        validate: Called at regular intervals and after the last step, with the number of steps
            done and the model in evaluation mode. Its time does not count as training time.
        validations: How many times `validate` is called.
        precision: "float32" keeps a GPU from using bfloat16 where the training would allow it.
    """

    name: str = "training"
    seed: int = 0
    device: torch.device = field(default_factory=lambda: torch.device("cpu"))
    checkpoint: Path | None = None
    report: Callable[[int, dict[str, float]], None] | None = None
    validate: Callable[[int, nn.Module], None] | None = None
    validations: int = 5
    precision: Literal["bfloat16", "float32"] = "bfloat16"
