"""Reading a training's losses: for its curves, and to stop it if it diverges."""

import math
from collections import defaultdict
from collections.abc import Mapping

import torch
from torch import Tensor

from collage.support.errors import CollageError
from collage.training.parallel import mean_of_all, rank
from collage.training.settings import Run
from collage.training.state import State

CURVE_POINTS = 100
MAX_BAD_STEPS = 50  # in a row
MAX_GROWTH = 1000  # of the loss, over the first step's


class Monitor:
    """Steps' scalars stay on the device until `read`, which alone waits for it."""

    def __init__(self, state: State, run: Run) -> None:
        self.state, self.run, self.bad_steps = state, run, 0
        self.names: list[str] = []
        self.unread: list[Tensor] = []
        self.recent: dict[str, list[float]] = defaultdict(list)

    def add(self, scalars: Mapping[str, Tensor], taken: Tensor) -> None:
        self.names = list(scalars)
        self.unread.append(
            torch.stack([value.detach().float() for value in (taken, *scalars.values())])
        )

    def read(self) -> dict[str, float]:
        """Report the points of the curves that are due, and give the last one, if any."""
        rows, self.unread = mean_of_all(torch.stack(self.unread)).tolist(), []
        state, total, means = self.state, self.state.schedule.steps, {}
        for done, (taken, *values) in enumerate(rows, state.step - len(rows) + 1):
            loss, last = values[self.names.index("loss")], done == total
            state.first_loss = state.first_loss or (abs(loss) if taken else 0.0)
            self.bad_steps = (
                0 if taken and loss <= MAX_GROWTH * state.first_loss else self.bad_steps + 1
            )
            # One bad batch may come last by chance.
            too_many = self.bad_steps >= (min(2, total / 2) if last else MAX_BAD_STEPS)
            if too_many or (done == state.step and not state.is_finite()):
                raise CollageError(
                    f"{self.run.name} diverged at step {done}, with a loss of {loss:.3g}: lower its learning_rate"
                )
            for name, value in zip(self.names, values, strict=True) if taken else ():
                self.recent[name].append(value)
            if self.recent and (last or done % math.ceil(total / CURVE_POINTS) == 0):
                means = {name: sum(history) / len(history) for name, history in self.recent.items()}
                if self.run.report and rank() == 0:
                    self.run.report(done, means)
                self.recent.clear()
        return means
