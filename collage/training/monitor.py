"""Watching the losses of a training: to report its curves, and to stop it if it diverges."""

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
MAX_LOSS_GROWTH = 1000  # relative to the first loss


class Monitor:
    """Collects the scalars of each step. They stay on the device until `read` is called.

    Attributes:
        bad_steps: How many of the latest steps in a row were skipped or had an exploding loss.
    """

    def __init__(self, state: State, run: Run) -> None:
        self.bad_steps = 0
        self._state = state
        self._run = run
        self._names: list[str] = []
        self._unread: list[Tensor] = []  # for each step: whether it was applied, then its scalars
        self._since_last_point: dict[str, list[float]] = defaultdict(list)

    def add(self, scalars: Mapping[str, Tensor], applied: Tensor) -> None:
        """Record a step without waiting for the device.

        Args:
            scalars: The objective's results, including "loss".
            applied: 1 if the step's update was applied, 0 if it was skipped.
        """
        self._names = list(scalars)
        row = [value.detach().float() for value in (applied, *scalars.values())]
        self._unread.append(torch.stack(row))

    def read(self) -> dict[str, float]:
        """Check the steps added since the last call, and report the curve points that are due.

        This waits for the device and for the other processes.

        Returns:
            The mean scalars of the latest point reported, or an empty dict if none was due.

        Raises:
            CollageError: If the training has diverged.
        """
        rows = mean_of_all(torch.stack(self._unread)).tolist()
        self._unread = []
        first_step = self._state.step - len(rows) + 1
        means = {}
        for step, (applied, *values) in enumerate(rows, first_step):
            scalars = dict(zip(self._names, values, strict=True))
            self._count_bad_steps(scalars["loss"], bool(applied))
            if self._has_diverged(step):
                raise CollageError(
                    f"{self._run.name} diverged at step {step}, with a loss of "
                    f"{scalars['loss']:.3g}; lower its learning_rate"
                )
            if applied:
                for name, value in scalars.items():
                    self._since_last_point[name].append(value)
            if self._since_last_point and self._is_curve_point(step):
                means = self._report_point(step)
        return means

    def _count_bad_steps(self, loss: float, applied: bool) -> None:
        state = self._state
        if applied and state.first_loss == 0:
            state.first_loss = abs(loss)
        if applied and loss <= MAX_LOSS_GROWTH * state.first_loss:
            self.bad_steps = 0
        else:
            self.bad_steps += 1

    def _has_diverged(self, step: int) -> bool:
        total = self._state.schedule.steps
        limit: float = MAX_BAD_STEPS
        if step == total:
            # A run must not end on bad steps. A single bad batch may come last by chance, so that
            # is allowed, unless it is half of the run or more.
            limit = min(2, total / 2)
        if self.bad_steps >= limit:
            return True
        # The weights can be checked only as they are now, after the latest step.
        return step == self._state.step and not self._state.is_finite()

    def _is_curve_point(self, step: int) -> bool:
        total = self._state.schedule.steps
        return step == total or step % math.ceil(total / CURVE_POINTS) == 0

    def _report_point(self, step: int) -> dict[str, float]:
        means = {name: sum(values) / len(values) for name, values in self._since_last_point.items()}
        self._since_last_point.clear()
        if self._run.report and rank() == 0:
            self._run.report(step, means)
        return means
