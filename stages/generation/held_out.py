"""The test digits, and a model's scores on them."""

import numpy as np
import torch
from torch import Tensor

from collage.generative import VAE
from collage.generative.evaluation import evaluate
from stages.support import paths

ELBO_SAMPLES = 2


def held_out_digits() -> Tensor:
    """Read the test digits: shape (count, 1, 28, 28), float32, with values 0 and 1."""
    return torch.from_numpy(np.load(paths.DIGITS / "test.npy")).float()


def all_scores(model: VAE, samples: int, seed: int) -> dict[str, float]:
    """Evaluate a model on the test digits.

    Args:
        model: The model, on any device.
        samples: The number of importance samples for each digit.
        seed: The seed of those samples.

    Returns:
        The "rate", "distortion", "negative_elbo" and "nll", in nats per digit.
    """
    device = next(model.parameters()).device
    digits = held_out_digits().to(device)
    torch.manual_seed(seed)
    scores = evaluate(model, digits, samples)
    return {metric: round(value, 3) for metric, value in scores.items()}


def elbo_scores(model: VAE, seed: int) -> dict[str, float]:
    """Return `all_scores` without the NLL, which would need many more samples."""
    scores = all_scores(model, ELBO_SAMPLES, seed)
    del scores["nll"]
    return scores
