"""Scoring a VAE on held-out images."""

import math
from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor
from tqdm import tqdm

from collage.generative.network.heads import enlarge_bicubically
from collage.generative.network.models import VAE, Terms

DRAWS_AT_ONCE = 250

Model = Callable[[Tensor, int], Terms]  # a `VAE`: from digits and a number of draws to their terms


@torch.no_grad()
def evaluate(model: Model, digits: Tensor, samples: int) -> dict[str, float]:
    """Estimate the ELBO, and the negative log-likelihood (NLL) by importance sampling.

    In expectation the NLL's estimate is an upper bound, which tightens with more samples.

    Args:
        model: The model.
        digits: Images as the model takes them, of shape (count, channel, side, side).
        samples: The number of draws for each digit.

    Returns:
        The means of "rate", "distortion", "negative_elbo" and "nll", in nats per digit.
    """
    scores = score_each(model, digits, samples)
    return {name: values.mean().item() for name, values in scores.items()}


@torch.no_grad()
def score_each(model: Model, digits: Tensor, samples: int) -> dict[str, Tensor]:
    """Return what `evaluate` averages: each score with the shape (count,), on the CPU."""
    batches = digits.split(max(DRAWS_AT_ONCE // samples, 1))
    scores = []
    for batch in tqdm(batches, desc="NLL", mininterval=2, delay=1):
        terms = _draw_terms(model, batch, samples)
        # The importance-sampling estimate is −log of the mean weight.
        batch_nll = math.log(samples) - terms.log_weight.logsumexp(0)
        batch_rate = terms.rate.mean(0)
        batch_distortion = terms.distortion.mean(0)
        scores.append(torch.stack([batch_rate, batch_distortion, batch_nll], dim=1))

    rate, distortion, nll = torch.cat(scores).cpu().double().unbind(1)
    return {"rate": rate, "distortion": distortion, "negative_elbo": rate + distortion, "nll": nll}


def _draw_terms(model: Model, digits: Tensor, samples: int) -> Terms:
    """Draw `samples` times for each digit. Each term has the shape (sample, digit)."""
    parts = []
    for done in range(0, samples, DRAWS_AT_ONCE):
        parts.append(model(digits, min(DRAWS_AT_ONCE, samples - done)))
    return Terms(
        rate=torch.cat([part.rate for part in parts]).view(samples, -1),
        distortion=torch.cat([part.distortion for part in parts]).view(samples, -1),
        log_weight=torch.cat([part.log_weight for part in parts]).view(samples, -1),
    )


@torch.no_grad()
def magnification_psnr(model: VAE, digits: Tensor) -> dict[str, float]:
    """Measure how well a model restores digits from copies of half their side.

    Args:
        model: A model of images with half the digits' side.
        digits: Shape (count, channel, side, side), in 0..1.

    Returns:
        The PSNR of the pixels' means in dB. "direct" is for a decode at 2×. "bicubic" is for a
        decode of the same latents at 1×, enlarged bicubically.
    """
    errors = []
    for batch in digits.split(DRAWS_AT_ONCE):
        halved = F.avg_pool2d(batch, 2)
        state = model.infer(model.likelihood.observe(halved))
        direct = model.render(state, scale=2)
        bicubic = enlarge_bicubically(model.render(state), scale=2)
        differences = torch.stack([direct, bicubic]) - batch
        errors.append(differences.square().mean((2, 3, 4)))  # (method, digit)

    mean_errors = torch.cat(errors, dim=1).mean(1)
    direct_psnr, bicubic_psnr = (-10 * mean_errors.log10()).tolist()
    return {"direct": direct_psnr, "bicubic": bicubic_psnr}
