"""Training a VAE on the β-weighted ELBO."""

import torch
from torch import Tensor

from collage.generative.network.likelihoods import to_intensities
from collage.generative.network.models import VAE
from collage.support.devices import upload
from collage.training import Run, Schedule, Share, train
from collage.training.compiling import compiled


def kl_weight(beta: float, warmup: float, progress: float) -> float:
    """Return the weight of the rate, which rises linearly to β while `progress` < `warmup`."""
    if warmup == 0:
        return beta
    return beta * min(1.0, progress / warmup)


def train_vae(
    model: VAE, digits: Tensor, beta: float, kl_warmup: float, schedule: Schedule, run: Run
) -> float:
    """Train a model in place, on distortion + β × rate.

    Args:
        model: The model.
        digits: The training data, uint8 of shape (count, side, side) or (count, side, side, 3). For
            the Bernoulli likelihood, an image is binarized anew each time that it is drawn.
        beta: The weight of the rate.
        kl_warmup: The share of the steps over which that weight rises from 0.
        schedule: How to optimise.
        run: Where to train.

    Returns:
        The seconds spent.
    """

    compute_terms = compiled(model) if schedule.compile else model

    def objective(step: int, share: Share) -> dict[str, Tensor]:
        indices = torch.randint(len(digits), (share.count,))
        # Every process binarizes the whole batch, so that all draw the same random numbers.
        whole_batch = model.likelihood.observe(to_intensities(digits[indices]))
        batch = upload(share(whole_batch), run.device)
        terms = compute_terms(batch, randn=share.randn)
        rate = terms.rate.mean()
        distortion = terms.distortion.mean()
        weight = kl_weight(beta, kl_warmup, progress=(step + 1) / schedule.steps)
        return {"loss": distortion + weight * rate, "rate": rate, "distortion": distortion}

    return train(model, objective, schedule, run)
