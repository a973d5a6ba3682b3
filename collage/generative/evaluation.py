"""Scoring a VAE on test digits."""

import math
from collections.abc import Callable

import torch
import torch.nn.functional as F
from torch import Tensor
from tqdm import tqdm

from collage.generative.heads import enlarge_bicubically
from collage.generative.models import VAE, Terms

DRAWS_AT_ONCE = 250

Model = Callable[[Tensor, int], Terms]  # a `VAE`: from digits and a number of draws to their terms


@torch.no_grad()
def evaluate(model: Model, digits: Tensor, samples: int) -> dict[str, float]:
    """Estimate the ELBO, and the negative log-likelihood (NLL) by importance sampling.

    In expectation the NLL's estimate is an upper bound, which tightens as the samples grow.

    Args:
        model: The model.
        digits: Shape (count, 1, side, side), in {0, 1}.
        samples: The number of draws for each digit.

    Returns:
        The means of "rate", "distortion", "negative_elbo" and "nll", in nats per digit.
    """
    batches = digits.split(max(DRAWS_AT_ONCE // samples, 1))
    scores = []
    for batch in tqdm(batches, desc="NLL", mininterval=2, delay=1):
        terms = _draw_terms(model, batch, samples)
        batch_nll = math.log(samples) - terms.log_weight.logsumexp(0)
        scores.append(torch.stack([terms.rate.mean(0), terms.distortion.mean(0), batch_nll], 1))

    rate, distortion, nll = torch.cat(scores).cpu().double().mean(0).tolist()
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
        digits: Shape (count, 1, side, side), in {0, 1}.

    Returns:
        The PSNR of the Bernoulli means in dB. "direct" is for a decode at 2×. "bicubic" is for a
        decode of the same latents at 1×, enlarged bicubically.
    """
    errors = []
    for batch in digits.split(DRAWS_AT_ONCE):
        state = model.infer(F.avg_pool2d(batch, 2).bernoulli())
        direct = model.head.probabilities(state, scale=2)
        bicubic = enlarge_bicubically(model.head.probabilities(state, scale=1), scale=2)
        errors.append((torch.stack([direct, bicubic]) - batch).square().mean((2, 3, 4)))

    mean_errors = torch.cat(errors, dim=1).mean(1)
    direct_psnr, bicubic_psnr = (-10 * mean_errors.log10()).tolist()
    return {"direct": direct_psnr, "bicubic": bicubic_psnr}
