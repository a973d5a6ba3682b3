"""Pictures of a VAE for MLflow. They cannot change a result, so no stage depends on this file."""

import torch
from torch import Tensor

from collage.arrays.tensors import to_image
from collage.evaluation.sheets import sheet
from collage.generative import VAE
from stages.tracking import Tracker

SHOWN_IMAGES = 12


def log_progress(tracker: Tracker, name: str, model: VAE, images: Tensor, step: int) -> None:
    """Log one picture of three rows: validation images, their reconstructions, and samples."""
    shown = images[:SHOWN_IMAGES]
    rows = torch.cat([shown, model.reconstruct(shown), model.sample(len(shown))])
    picture = sheet([to_image(image) for image in rows], columns=len(shown))
    tracker.picture(name, picture, step)
