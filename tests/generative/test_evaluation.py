import math

import pytest
import torch
from torch.distributions import Bernoulli, Normal, kl_divergence

from collage.datasets.mnist import binarize
from collage.generative import VAE
from collage.generative.evaluation import evaluate, magnification_psnr
from collage.generative.network.models import Terms
from tests.helpers.digits import fake_digits
from tests.helpers.vaes import untrained_vae

ONE_GROUP = {"width": 8, "encoder_blocks": 0, "latent_blocks": 1}


def test_the_nll_of_a_linear_gaussian_model_with_a_poor_posterior():
    def model(data, draws):
        data = data.repeat(draws)
        prior = Normal(0.0, 1.0)
        posterior = Normal(0.2 * data, 1.0)
        latent = posterior.sample()
        likelihood = Normal(latent, 0.5).log_prob(data)
        log_weight = likelihood + prior.log_prob(latent) - posterior.log_prob(latent)
        return Terms(kl_divergence(posterior, prior), -likelihood, log_weight)

    data = torch.randn(50)
    truth = -Normal(0, math.sqrt(1.25)).log_prob(data).mean().item()
    scores = evaluate(model, data, 2100)
    assert scores["nll"] == pytest.approx(truth, abs=0.02)
    assert scores["negative_elbo"] > evaluate(model, data, 3)["nll"] > truth


def test_the_nll_of_a_real_collage_vae_equals_quadrature_over_its_one_latent():
    level = {**ONE_GROUP, "size": 1, "kernel": 1, "latents": 1}
    geometry = untrained_vae("collage_vae").config["collage"] | {"gain": 20.0}
    model = VAE([level], geometry).eval().requires_grad_(False)
    digits = binarize(torch.from_numpy(fake_digits(2)))
    (block,) = model.top_down.blocks[0]
    block.project.weight.mul_(0.02)
    block.posterior.last.weight.mul_(0.2)

    # An untrained prior is the standard normal, and adds nothing to the state.
    latents = torch.linspace(-7, 7, 1401)
    spacing = 0.01
    state = block.project(latents.view(-1, 1, 1, 1))
    logits = model.head(state + block.digest(state))
    likelihood = Bernoulli(logits=logits).log_prob(digits[:, None]).sum((2, 3, 4))
    joint = likelihood + Normal(0, 1).log_prob(latents)
    truth = -(joint.logsumexp(1) + math.log(spacing)).mean().item()

    scores = evaluate(model, digits, 4000)
    assert scores["nll"] == pytest.approx(truth, abs=0.05)
    assert scores["negative_elbo"] > truth + 0.1


def test_a_model_that_magnifies_bicubically_gains_nothing_over_bicubic():
    level = {**ONE_GROUP, "size": 7, "kernel": 3, "latents": 2}
    digits = binarize(torch.from_numpy(fake_digits(5)))
    vdvae = magnification_psnr(VAE([level], side=14).eval(), digits)
    assert vdvae["direct"] == pytest.approx(vdvae["bicubic"])

    geometry = untrained_vae("collage_vae").config["collage"] | {"range_size": 2, "domain_size": 14}
    collage = magnification_psnr(VAE([level], geometry, side=14).eval(), digits)
    assert collage["direct"] != pytest.approx(collage["bicubic"])
