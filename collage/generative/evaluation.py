"""Test figures of a VAE, in nats per image."""

import math
from collections.abc import Callable, Mapping

import torch
from torch import Tensor
from tqdm import tqdm

from collage.generative.models import Terms

DRAWS_AT_ONCE = 250


@torch.no_grad()
def evaluate(model: Callable[[Tensor, int], Terms], digits: Tensor, samples: int) -> dict[str, float]:
    """Rate, distortion, their sum, and the NLL by importance sampling with `samples` draws for each image.

    In expectation the NLL is an upper bound, which tightens as the samples grow.
    """
    rows = []
    for batch in tqdm(digits.split(max(DRAWS_AT_ONCE // samples, 1)), desc="NLL", mininterval=2, delay=1):
        parts = [model(batch, min(DRAWS_AT_ONCE, samples - done)) for done in range(0, samples, DRAWS_AT_ONCE)]
        rate, distortion, log_weight = (torch.cat(term).view(samples, -1) for term in zip(*parts, strict=True))
        rows.append(torch.stack([rate.mean(0), distortion.mean(0), math.log(samples) - log_weight.logsumexp(0)], 1))
    rate_mean, distortion_mean, nll = torch.cat(rows).cpu().double().mean(0).tolist()
    return {"rate": rate_mean, "distortion": distortion_mean, "negative_elbo": rate_mean + distortion_mean, "nll": nll}


def beta_sensitivity(sweep: Mapping[str, Mapping[str, float]]) -> dict[str, float]:
    """How far a sweep over β moves a model: the spread, largest less smallest, of each figure."""
    columns = {name: [row[name] for row in sweep.values()] for name in ("rate", "distortion", "negative_elbo")}
    return {name: max(values) - min(values) for name, values in columns.items()}
