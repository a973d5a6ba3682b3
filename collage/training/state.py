"""What changes during a training, and its checkpoint."""

from collections import defaultdict
from pathlib import Path

import safetensors.torch
import torch
from safetensors import SafetensorError
from torch import Tensor, nn

from collage.support.errors import CollageError, tell
from collage.support.files import read_bytes, write_bytes
from collage.training.muon import Muon
from collage.training.parallel import from_first, rank
from collage.training.settings import Run, Schedule


class State:
    """Weights, their running average, optimisers and the progress, taken from the run's checkpoint if there is one."""

    def __init__(self, model: nn.Module, schedule: Schedule, run: Run, half: bool = False) -> None:
        self.model, self.schedule, self.step, self.seconds, self.first_loss = (
            model,
            schedule,
            0,
            0.0,
            0.0,
        )
        self.weights = [weight for weight in model.parameters() if weight.requires_grad]
        self.average = [weight.detach().clone() for weight in self.weights] if schedule.ema else []
        layers = [layer for layer in model.modules() if isinstance(layer, nn.Linear | nn.Conv2d)]
        matrices = (
            {id(layer.weight): layer.weight for layer in layers}
            if schedule.optimizer == "muon"
            else {}
        )
        rest = [weight for weight in self.weights if id(weight) not in matrices]
        rate, decay = schedule.learning_rate, schedule.weight_decay
        self.optimizers: list[torch.optim.Optimizer] = [
            torch.optim.AdamW(
                rest, rate, schedule.betas, weight_decay=0 if matrices else decay, fused=True
            )
        ]
        if matrices:
            self.optimizers.append(
                Muon(matrices.values(), rate, decay, torch.bfloat16 if half else torch.float32)
            )
        # Only the first process writes checkpoints, and the others may be on machines with other disks.
        own = run.checkpoint and rank() == 0 and run.checkpoint.exists()
        if saved := from_first(
            read_bytes(run.checkpoint) if run.checkpoint and own else b"", run.device
        ):
            try:
                self._load(safetensors.torch.load(saved))
            except (SafetensorError, LookupError, ValueError, RuntimeError) as error:
                raise CollageError(
                    f"the checkpoint {run.checkpoint} is damaged or foreign: delete it to start anew"
                ) from error
            if own:
                tell(f"{run.name}: resuming after step {self.step} of {schedule.steps}")

    def descend(self, loss: Tensor, step: int) -> Tensor:
        """Take one step, unless the gradient is not finite. The device decides that, and gives 1 or 0."""
        self.model.zero_grad()
        loss.backward()
        self.step = step + 1
        taken = nn.utils.clip_grad_norm_(self.weights, self.schedule.clip).isfinite().float()
        for optimizer in self.optimizers:
            optimizer.param_groups[0]["lr"] = self.schedule.rate(step)
            vars(optimizer)["found_inf"] = (
                1 - taken
            )  # as torch's GradScaler tells a fused optimiser to skip
            optimizer.step()
        # The average forgets its random start quickly, whatever its decay.
        keep = min(self.schedule.ema, step / (step + 9))
        for average, weight in zip(self.average, self.weights, strict=False):
            average.lerp_(weight.detach(), taken * (1 - keep))
        return taken

    def is_finite(self) -> bool:
        return bool(
            nn.utils.get_total_norm([weight.detach() for weight in self.weights]).isfinite()
        )

    def finish(self) -> None:
        for average, weight in zip(self.average, self.weights, strict=False):
            weight.detach().copy_(average)
        self.model.eval().zero_grad()

    def save(self, path: Path) -> None:
        tensors = {
            "progress": torch.tensor(
                [self.step, self.seconds, self.first_loss], dtype=torch.float64
            )
        }
        tensors |= {f"model/{name}": value for name, value in self.model.state_dict().items()}
        tensors |= {f"average/{index}": value for index, value in enumerate(self.average)}
        for which, optimizer in enumerate(self.optimizers):
            for index, entries in optimizer.state_dict()["state"].items():
                tensors |= {
                    f"optimizer/{which}/{index}/{name}": value for name, value in entries.items()
                }
        write_bytes(
            path,
            safetensors.torch.save(
                {name: value.cpu().contiguous() for name, value in tensors.items()}
            ),
        )

    def _load(self, tensors: dict[str, Tensor]) -> None:
        self.model.load_state_dict(
            {name: tensors[f"model/{name}"] for name in self.model.state_dict()}
        )
        step, self.seconds, self.first_loss = tensors["progress"].tolist()
        self.step = int(step)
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
