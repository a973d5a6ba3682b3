"""Saving a training's state, and resuming from it.

A checkpoint is a safetensors file with these tensors:

    progress                        the steps done, their seconds, and the first loss
    model/NAME                      the model's state dict
    average/WEIGHT                  the moving average of each weight, by its number
    optimizer/NUMBER/WEIGHT/NAME    each optimiser's state for each of its weights
"""

import time
from collections import defaultdict

import safetensors.torch
import torch
from safetensors import SafetensorError
from torch import Tensor

from collage.support.errors import CollageError, tell
from collage.support.files import read_bytes, write_bytes
from collage.training.parallel import from_first, rank
from collage.training.settings import Run
from collage.training.state import State

MIN_SECONDS_BETWEEN_SAVES = 1.0
MAX_SECONDS_BETWEEN_SAVES = 60.0


class Checkpointer:
    """Keeps a state in the run's checkpoint file. It does nothing if the run has no such file.

    Only the first process touches the file, since the others may be on machines with other disks.
    """

    def __init__(self, state: State, run: Run) -> None:
        self._state = state
        self._run = run
        self._path = run.checkpoint if rank() == 0 else None
        self._next_save = MIN_SECONDS_BETWEEN_SAVES  # in seconds of training

    def resume(self) -> None:
        """Load the checkpoint into the state, if it exists. Every process must call this.

        Raises:
            CollageError: If the file is damaged, or does not fit the model.
        """
        data = read_bytes(self._path) if self._path and self._path.exists() else b""
        data = from_first(data, self._run.device)
        if not data:
            return

        state = self._state
        try:
            _restore(state, safetensors.torch.load(data))
        except (SafetensorError, LookupError, ValueError, RuntimeError) as error:
            raise CollageError(
                f"the checkpoint {self._run.checkpoint} is damaged or belongs to another model; "
                "delete it to train from the start"
            ) from error
        self._next_save = state.seconds + MIN_SECONDS_BETWEEN_SAVES
        if rank() == 0:
            tell(f"{self._run.name}: resuming after step {state.step} of {state.schedule.steps}")

    def is_due(self) -> bool:
        """Return whether enough time has passed since the last save."""
        return self._state.seconds >= self._next_save

    def save(self) -> None:
        """Write the checkpoint, and decide when the next one is due."""
        if self._path is None:
            return
        start_time = time.perf_counter()
        write_bytes(self._path, safetensors.torch.save(_to_tensors(self._state)))
        save_seconds = time.perf_counter() - start_time
        trained_seconds = self._state.seconds
        self._next_save = trained_seconds + _seconds_to_next_save(trained_seconds, save_seconds)


def _seconds_to_next_save(trained_seconds: float, save_seconds: float) -> float:
    """Return the interval between saves, which is kept within 1 to 60 seconds.

    It is a tenth of the training so far, or longer if saving would take over 1% of the time.
    """
    wanted = max(trained_seconds / 10, 100 * save_seconds)
    return min(max(wanted, MIN_SECONDS_BETWEEN_SAVES), MAX_SECONDS_BETWEEN_SAVES)


def _to_tensors(state: State) -> dict[str, Tensor]:
    progress = [state.step, state.seconds, state.first_loss]
    tensors = {"progress": torch.tensor(progress, dtype=torch.float64)}
    for name, value in state.model.state_dict().items():
        tensors[f"model/{name}"] = value
    for index, average in enumerate(state.average):
        tensors[f"average/{index}"] = average
    for number, optimizer in enumerate(state.optimizers):
        for index, entries in optimizer.state_dict()["state"].items():
            for name, value in entries.items():
                tensors[f"optimizer/{number}/{index}/{name}"] = value
    return {name: value.cpu().contiguous() for name, value in tensors.items()}


def _restore(state: State, tensors: dict[str, Tensor]) -> None:
    model_tensors = {name: tensors[f"model/{name}"] for name in state.model.state_dict()}
    state.model.load_state_dict(model_tensors)
    step, seconds, first_loss = tensors["progress"].tolist()
    state.step = int(step)
    state.seconds = seconds
    state.first_loss = first_loss
    for index, average in enumerate(state.average):
        average.copy_(tensors[f"average/{index}"])
    for number, optimizer in enumerate(state.optimizers):
        _restore_optimizer(optimizer, tensors, prefix=f"optimizer/{number}/")


def _restore_optimizer(
    optimizer: torch.optim.Optimizer, tensors: dict[str, Tensor], prefix: str
) -> None:
    weights = optimizer.param_groups[0]["params"]
    entries: dict[int, dict[str, Tensor]] = defaultdict(dict)
    for key, value in tensors.items():
        if not key.startswith(prefix):
            continue
        index, name = key.removeprefix(prefix).split("/")
        if value.ndim > 0:
            # Fused optimisers need their state in the weight's own memory layout.
            value = torch.empty_like(weights[int(index)]).copy_(value)
        entries[int(index)][name] = value
    optimizer.load_state_dict({**optimizer.state_dict(), "state": entries})
