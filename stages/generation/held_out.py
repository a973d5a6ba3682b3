"""The test digits, and a model's figures on them."""

import numpy as np
import torch
from torch import Tensor

from collage.generative import VAE
from collage.generative.evaluation import evaluate
from stages.support import paths


def held_out_digits() -> Tensor:
    """(count, 1, 28, 28) in {0, 1}."""
    return torch.from_numpy(np.load(paths.DIGITS / "test.npy")).float()


def scores_of(model: VAE, samples: int, seed: int) -> dict[str, float]:
    torch.manual_seed(seed)
    digits = held_out_digits().to(model.head.out.weight.device)
    return {key: round(value, 3) for key, value in evaluate(model, digits, samples).items()}


def elbo_of(model: VAE, seed: int) -> dict[str, float]:
    """Without the NLL, which needs many more draws."""
    return {key: value for key, value in scores_of(model, 2, seed).items() if key != "nll"}
