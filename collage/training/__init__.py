"""The training loop that every model in the project uses.

Start with `train` in `loop.py`. The other modules each do one part of its work:

- `settings.py`: the `Schedule` and the `Run` that a caller passes to `train`.
- `state.py`: the optimisers, the moving average of the weights, and one optimisation step.
- `checkpoint.py`: saving that state, and resuming from it.
- `monitor.py`: loss curves, and stopping a run that diverges.
- `parallel.py`: several processes that share each batch.
- `compiling.py`: `torch.compile` for the trainers that offer it.
- `muon.py`: the Muon optimiser.
"""

from collage.support.devices import pick_device
from collage.training.loop import train
from collage.training.parallel import Share
from collage.training.settings import Run, Schedule

__all__ = ["Run", "Schedule", "Share", "pick_device", "train"]
