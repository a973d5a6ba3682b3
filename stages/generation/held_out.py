"""The validation and test images, and a model's scores on them."""

import numpy as np
import torch
from torch import Tensor

from collage.generative import VAE
from collage.generative.evaluation import score_each
from collage.generative.network.likelihoods import to_intensities
from stages.report.trials import Scores
from stages.support import paths

ELBO_SAMPLES = 2
# A score for each of MNIST's 10,000 test images would make large files, so trials keep a mean for
# each group of images. All models use the same groups, so their scores can still be paired.
MAX_GROUPS = 50


def held_out_digits(split: str = "test") -> Tensor:
    """Read the "test" or "validation" images: shape (count, channel, side, side), in 0..1."""
    return to_intensities(torch.from_numpy(np.load(paths.DIGITS / f"{split}.npy")))


def scores_by_image(model: VAE, images: Tensor, samples: int, seed: int) -> dict[str, Tensor]:
    """Evaluate a model.

    Args:
        model: The model, on any device.
        images: What `held_out_digits` gives.
        samples: The number of importance samples for each image.
        seed: The seed of those samples.

    Returns:
        The "rate", "distortion", "negative_elbo" and "nll" of each image, in nats.
    """
    device = next(model.parameters()).device
    torch.manual_seed(seed)
    return score_each(model, images.to(device), samples)


def elbo_by_image(model: VAE, images: Tensor, seed: int) -> dict[str, Tensor]:
    """Return `scores_by_image` without the NLL, which would need many more samples."""
    scores = scores_by_image(model, images, ELBO_SAMPLES, seed)
    del scores["nll"]
    return scores


def groups(values: Tensor) -> tuple[Tensor, ...]:
    """Split images, or their scores, into the groups that every trial uses."""
    return values.tensor_split(min(len(values), MAX_GROUPS))


def group_means(scores: dict[str, Tensor]) -> Scores:
    """Reduce the scores of each image to those of each group."""
    return {
        metric: [round(group.mean().item(), 3) for group in groups(values)]
        for metric, values in scores.items()
    }


def means(scores: dict[str, Tensor]) -> dict[str, float]:
    """Reduce the scores of each image to their means."""
    return {metric: round(values.mean().item(), 3) for metric, values in scores.items()}
