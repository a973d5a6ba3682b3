"""Training a VAE on the β-weighted ELBO."""

import torch
from torch import Tensor

from collage.datasets.mnist import binarize
from collage.generative.models import VAE
from collage.support.devices import upload
from collage.training import Run, Schedule, Share, train


def kl_weight(beta: float, warmup: float, progress: float) -> float:
    """β, reached in a straight line over the share `warmup` of the training."""
    return beta * min(1.0, progress / warmup) if warmup else beta


def train_vae(
    model: VAE, digits: Tensor, beta: float, kl_warmup: float, schedule: Schedule, run: Run
) -> float:
    """digits: (count, side, side) uint8, binarized afresh at every draw. Returns the seconds spent."""

    def objective(step: int, share: Share) -> dict[str, Tensor]:
        batch = share(binarize(digits[torch.randint(len(digits), (share.count,))]))
        rate, distortion, _ = (
            term.mean() for term in model(upload(batch, run.device), randn=share.randn)
        )
        loss = distortion + kl_weight(beta, kl_warmup, (step + 1) / schedule.steps) * rate
        return {"loss": loss, "rate": rate, "distortion": distortion}

    return train(model, objective, schedule, run)
