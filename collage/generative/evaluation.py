"""Test figures of a VAE, in nats per image."""

import math
from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor
from tqdm import tqdm

from collage.generative.models import VAE, Terms

DRAWS_AT_ONCE = 250


@torch.no_grad()
def evaluate(
    model: Callable[[Tensor, int], Terms], digits: Tensor, samples: int
) -> dict[str, float]:
    """Rate, distortion, their sum, and the NLL by importance sampling with `samples` draws for each image.

    In expectation the NLL is an upper bound, which tightens as the samples grow.
    """
    rows = []
    for batch in tqdm(
        digits.split(max(DRAWS_AT_ONCE // samples, 1)), desc="NLL", mininterval=2, delay=1
    ):
        parts = [
            model(batch, min(DRAWS_AT_ONCE, samples - done))
            for done in range(0, samples, DRAWS_AT_ONCE)
        ]
        rate, distortion, log_weight = (
            torch.cat(term).view(samples, -1) for term in zip(*parts, strict=True)
        )
        rows.append(
            torch.stack(
                [rate.mean(0), distortion.mean(0), math.log(samples) - log_weight.logsumexp(0)], 1
            )
        )
    rate_mean, distortion_mean, nll = torch.cat(rows).cpu().double().mean(0).tolist()
    return {
        "rate": rate_mean,
        "distortion": distortion_mean,
        "negative_elbo": rate_mean + distortion_mean,
        "nll": nll,
    }


@torch.no_grad()
def magnification_psnr(model: VAE, digits: Tensor) -> dict[str, float]:
    """How near a model of half their side comes to `digits`, (count, 1, 28, 28) in {0, 1}, from their halved copies.

    PSNR in dB of its Bernoulli means: decoded at 2×, and decoded at 1× from the same latents and enlarged bicubically.
    """
    errors = []
    for batch in digits.split(DRAWS_AT_ONCE):
        state = model.infer(F.avg_pool2d(batch, 2).bernoulli())
        direct = model.head.picture(state, 2)
        enlarged = F.interpolate(
            model.head.picture(state, 1), scale_factor=2, mode="bicubic"
        ).clamp(0, 1)
        errors.append((torch.stack([direct, enlarged]) - batch).square().mean((2, 3, 4)))
    return dict(
        zip(
            ("direct", "bicubic"),
            (-10 * torch.cat(errors, 1).mean(1).log10()).tolist(),
            strict=True,
        )
    )
