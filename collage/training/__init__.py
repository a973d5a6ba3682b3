"""The one training loop: schedule, checkpoints, several processes, and a stop for runs that diverge."""

from collage.support.devices import pick_device
from collage.training.loop import train
from collage.training.parallel import Share
from collage.training.settings import Run, Schedule

__all__ = ["Run", "Schedule", "Share", "pick_device", "train"]
