"""Everything that changes during training, and the step that changes it."""

import torch
from torch import Tensor, nn

from collage.training.muon import Muon
from collage.training.settings import Schedule


class State:
    """A model in training.

    Attributes:
        weights: The model's trainable parameters.
        average: The moving average of each weight. It is empty if the schedule has no average.
        optimizers: AdamW, followed by Muon if the schedule uses it.
        step: The number of steps done.
        seconds: The time that they took.
        first_loss: The magnitude of the first loss, by which divergence is judged; 0 until known.
    """

    def __init__(self, model: nn.Module, schedule: Schedule, use_bfloat16: bool = False) -> None:
        self.model = model
        self.schedule = schedule
        self.weights = [weight for weight in model.parameters() if weight.requires_grad]
        self.average = [weight.detach().clone() for weight in self.weights] if schedule.ema else []
        self.optimizers = self._make_optimizers(use_bfloat16)
        self.step = 0
        self.seconds = 0.0
        self.first_loss = 0.0

    def optimise(self, loss: Tensor, step: int) -> Tensor:
        """Take one optimisation step, or skip it if the gradient is not finite.

        The choice is made by arithmetic on the device, since an `if` would wait for a GPU.

        Args:
            loss: The scalar to minimise.
            step: The number of this step, counted from 0.

        Returns:
            A scalar on the model's device: 1 if the update was applied, 0 if it was skipped.
        """
        self.model.zero_grad()
        loss.backward()
        self.step = step + 1
        gradient_norm = nn.utils.clip_grad_norm_(self.weights, self.schedule.clip)
        applied = gradient_norm.isfinite().float()
        for optimizer in self.optimizers:
            optimizer.param_groups[0]["lr"] = self.schedule.rate(step)
            # This is how torch's GradScaler tells a fused optimiser to skip a step.
            optimizer.found_inf = 1 - applied  # type: ignore[attr-defined]
            optimizer.step()
        if self.average:
            self._update_average(step, applied)
        return applied

    def is_finite(self) -> bool:
        """Return whether all weights are finite. This waits for the device."""
        norm = nn.utils.get_total_norm([weight.detach() for weight in self.weights])
        return bool(norm.isfinite())

    def finish(self) -> None:
        """Replace the weights by their moving average, if any, and switch to evaluation mode."""
        if self.average:
            for average, weight in zip(self.average, self.weights, strict=True):
                weight.detach().copy_(average)
        self.model.eval().zero_grad()

    def _make_optimizers(self, use_bfloat16: bool) -> list[torch.optim.Optimizer]:
        schedule = self.schedule
        matrices = _weight_matrices(self.model) if schedule.optimizer == "muon" else []
        matrix_ids = {id(matrix) for matrix in matrices}
        adamw = torch.optim.AdamW(
            [weight for weight in self.weights if id(weight) not in matrix_ids],
            lr=schedule.learning_rate,
            betas=schedule.betas,
            # When Muon is used, only its weights decay.
            weight_decay=0 if matrices else schedule.weight_decay,
            fused=True,
        )
        if not matrices:
            return [adamw]
        dtype = torch.bfloat16 if use_bfloat16 else torch.float32
        return [adamw, Muon(matrices, schedule.learning_rate, schedule.weight_decay, dtype)]

    def _update_average(self, step: int, applied: Tensor) -> None:
        # The decay starts low, so that the average soon forgets the random initial weights.
        decay = min(self.schedule.ema, step / (step + 9))
        for average, weight in zip(self.average, self.weights, strict=True):
            average.lerp_(weight.detach(), applied * (1 - decay))


def _weight_matrices(model: nn.Module) -> list[Tensor]:
    """The weights of `Linear` and `Conv2d` layers. One that layers share is listed once."""
    layers = [layer for layer in model.modules() if isinstance(layer, nn.Linear | nn.Conv2d)]
    by_id = {id(layer.weight): layer.weight for layer in layers}
    return list(by_id.values())
